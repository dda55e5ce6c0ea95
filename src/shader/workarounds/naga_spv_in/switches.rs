//! naga puts a switch's `default` last, and so loses what falls into it or out of it, and any case
//! that shares its code. Nor can it write a case that falls through as WGSL.
//!
//! So each switch becomes one with only a `default`, which a `break` still leaves. In it, each case
//! runs if it is the chosen one or a later one:
//!
//! ```text
//! let chosen = ...;
//! switch chosen { default { if chosen <= 0 { first case } if chosen <= 1 { second case } ... } }
//! ```

use std::ops::Range;

use bevy::platform::collections::{HashMap, HashSet};
use rspirv::spirv::Op;

use crate::shader::spirv::{Editor, Instruction, NumericType};

struct Switch {
    merge: u32,
    /// The label of each case's first block and that of its new test, in the order of fall-through.
    cases: Vec<(u32, u32)>,
}

pub(super) fn lower(editor: &mut Editor) {
    let code = editor.code.clone();
    let (mut blocks, mut label) = (HashMap::new(), (0, 0));
    // For each merge block or continue target, the index of the first instruction that declares it.
    let mut exits = HashMap::new();
    for (at, item) in code.iter().enumerate() {
        match item.op {
            Op::Label => label = (item.id, at),
            Op::SelectionMerge => _ = exits.entry(item.arg(0)).or_insert(at),
            Op::LoopMerge => {
                item.args.iter().take(2).for_each(|&it| _ = exits.entry(it).or_insert(at))
            }
            _ => {}
        }
        blocks.insert(label.0, label.1..at + 1);
    }
    let graph = Graph { code: &code, blocks, exits };

    // `switches` is keyed by the block that ends in the switch. `falls` redirects each branch that
    // falls through to the next case's test.
    let (mut switches, mut falls, mut header) = (HashMap::new(), HashMap::new(), 0);
    for (at, [before, switch]) in code.array_windows().enumerate() {
        if before.op == Op::Label {
            header = before.id;
        }
        if (before.op, switch.op) != (Op::SelectionMerge, Op::Switch) {
            continue;
        }
        let (at, merge) = (at + 1, before.arg(0));
        let (order, edges) = graph.order_cases(editor, at, merge, switch);
        let cases: Vec<_> = order.into_iter().map(|case| (case, editor.id())).collect();
        let tests: HashMap<_, _> = cases.iter().copied().collect();
        falls.extend(edges.into_iter().filter_map(|edge| Some((edge, *tests.get(&edge.1)?))));
        switches.insert(header, Switch { merge, cases });
    }

    let mut block = 0;
    editor.rewrite(|editor, item| match item.op {
        Op::Label => {
            block = item.id;
            None
        }
        Op::Switch => write(editor, item, switches.get(&block)?),
        Op::Branch | Op::BranchConditional => {
            let targets =
                item.args.iter().take(3).map(|&to| *falls.get(&(block, to)).unwrap_or(&to));
            Some(editor.statement(item.op, &targets.collect::<Vec<_>>()))
        }
        _ => None,
    });
}

/// Each case value of a switch, with its block.
fn labels(editor: &Editor, switch: &Instruction) -> Vec<(u64, u32)> {
    let selector = editor.type_of(switch.arg(0)).and_then(|ty| editor.numeric_type(ty));
    let words = 1 + usize::from(selector.is_some_and(|numeric| numeric.bits > 32));
    let value = |words: &[u32]| words.iter().rfold(0, |value, &word| value << 32 | u64::from(word));
    switch.args[2..].chunks_exact(words + 1).map(|it| (value(&it[..words]), it[words])).collect()
}

struct Graph<'a> {
    code: &'a [Instruction],
    blocks: HashMap<u32, Range<usize>>,
    exits: HashMap<u32, usize>,
}

impl Graph<'_> {
    fn successors(&self, editor: &Editor, block: u32) -> Vec<u32> {
        let code = self.blocks.get(&block).map_or(&[][..], |range| &self.code[range.clone()]);
        let targets = code.iter().flat_map(|item| match item.op {
            Op::Branch | Op::SelectionMerge => vec![item.arg(0)],
            Op::BranchConditional => vec![item.arg(1), item.arg(2)],
            Op::Switch => {
                labels(editor, item).into_iter().map(|it| it.1).chain([item.arg(1)]).collect()
            }
            _ => Vec::new(),
        });
        targets.collect()
    }

    /// The cases of the switch that ends at `at`, each before the one that it falls into, and the
    /// branches by which they fall.
    fn order_cases(
        &self,
        editor: &Editor,
        at: usize,
        merge: u32,
        switch: &Instruction,
    ) -> (Vec<u32>, Vec<(u32, u32)>) {
        let mut cases: Vec<_> = labels(editor, switch).into_iter().map(|it| it.1).collect();
        cases.push(switch.arg(1));
        let mut starts = HashSet::new();
        cases.retain(|&case| case != merge && starts.insert(case));

        let (mut next, mut edges, mut seen) = (HashMap::new(), Vec::new(), HashSet::new());
        for &case in &cases {
            let mut pending = vec![case];
            while let Some(block) = pending.pop() {
                for to in self.successors(editor, block) {
                    if starts.contains(&to) && to != case {
                        next.insert(case, to);
                        edges.push((block, to));
                    } else if self.exits.get(&to).is_none_or(|&named| named >= at)
                        && seen.insert(to)
                    {
                        pending.push(to);
                    }
                }
            }
        }
        let entered: HashSet<_> = next.values().copied().collect();
        let firsts = cases.iter().filter(|case| !entered.contains(*case));
        let chains = firsts.flat_map(|&case| {
            std::iter::successors(Some(case), |it| next.get(it).copied()).take(cases.len())
        });
        (chains.filter(|case| starts.remove(case)).collect(), edges)
    }
}

fn write(editor: &mut Editor, item: &Instruction, Switch { merge, cases }: &Switch) -> Option<u32> {
    let (selector, ranks) = (item.arg(0), editor.type_for(NumericType::U32));
    let (values, boolean) =
        (editor.numeric_type(editor.type_of(selector)?)?, editor.bool_type(NumericType::U32));
    let places: HashMap<_, _> = cases.iter().enumerate().map(|(at, case)| (case.0, at)).collect();
    let rank = |editor: &mut Editor, block| {
        editor.constant(NumericType::U32, places.get(&block).copied().unwrap_or(cases.len()) as u64)
    };
    let mut chosen = rank(editor, item.arg(1));
    for (value, block) in labels(editor, item) {
        let (value, rank) = (editor.constant(values, value), rank(editor, block));
        let is_it = editor.emit(Op::IEqual, boolean, &[selector, value]);
        chosen = editor.emit(Op::Select, ranks, &[is_it, rank, chosen]);
    }
    let end = editor.id();
    let test = |index: usize| cases.get(index).map_or(end, |case| case.1);
    editor.statement(Op::Switch, &[chosen, test(0)]);
    for (index, &(case, label)) in cases.iter().enumerate() {
        editor.push(Instruction::new(Op::Label, 0, label, &[]));
        let own = rank(editor, case);
        let runs = editor.emit(Op::ULessThanEqual, boolean, &[chosen, own]);
        editor.statement(Op::SelectionMerge, &[test(index + 1), 0]);
        editor.statement(Op::BranchConditional, &[runs, case, test(index + 1)]);
    }
    editor.push(Instruction::new(Op::Label, 0, end, &[]));
    Some(editor.statement(Op::Branch, &[*merge]))
}
