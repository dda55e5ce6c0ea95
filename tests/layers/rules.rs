//! The rules. Each returns one message for each place that breaks it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::resolve::{Crate, Import};

/// The top-level modules, from the top down. Each may import only those in lower rows.
const ROWS: [&[&str]; 7] = [
    &["plugin"],
    &["learn", "render", "debug"],
    &["ecs", "kernels"],
    &["compute"],
    &["backend"],
    &["plan", "shader"],
    &["error", "platform"],
];

const BACK_ENDS: [&str; 3] = ["vulkan", "portable", "cpu"];

fn row_of(layer: &str) -> Option<usize> {
    ROWS.iter().position(|row| row.contains(&layer))
}

/// Describes the imports that `is_wrong` picks.
fn find(krate: &Crate, is_wrong: impl Fn(&Import) -> bool) -> Vec<String> {
    let wrong = krate.imports.iter().filter(|import| is_wrong(import));
    wrong.map(ToString::to_string).collect::<BTreeSet<_>>().into_iter().collect()
}

/// Each top-level module is in a row, and imports nothing from its own row or a higher one.
pub fn layer_order(krate: &Crate) -> Vec<String> {
    let mut findings = find(krate, |import| {
        let Some(from) = import.from.first() else { return false };
        let mut others = import.to.iter().filter_map(|to| to.first()).filter(|to| *to != from);
        others.any(|to| matches!((row_of(from), row_of(to)), (Some(from), Some(to)) if to <= from))
    });
    let unplaced = krate.files.iter().filter(|path| path.len() == 1 && row_of(&path[0]).is_none());
    findings.extend(unplaced.map(|path| format!("`{}` is in no row of `ROWS`", path[0])));
    findings
}

/// An item is imported by its real path, which shows its layer, and not by its public one.
pub fn imports_through_root(krate: &Crate) -> Vec<String> {
    find(krate, |import| import.is_through_root && !import.from.is_empty())
}

/// A back end knows only the traits in `backend::api`, and those know no back end.
pub fn back_ends(krate: &Crate) -> Vec<String> {
    fn part(module: &[String]) -> Option<&str> {
        module.get(1).filter(|_| module[0] == "backend").map(String::as_str)
    }
    find(krate, |import| {
        part(&import.from).is_some_and(|from| {
            let mut named = import.to.iter().filter_map(|to| part(to));
            (from == "api" || BACK_ENDS.contains(&from))
                && named.any(|to| to != from && BACK_ENDS.contains(&to))
        })
    })
}

/// For each module, the siblings that it or its descendants import, with one import that shows it.
type Graph<'a> = BTreeMap<&'a [String], BTreeMap<&'a [String], &'a Import>>;

/// No circle among sibling modules passes through a folder. Single files may import each other.
pub fn circles(krate: &Crate) -> Vec<String> {
    let mut graph = Graph::new();
    for import in &krate.imports {
        for to in &import.to {
            // If neither path leaves the other, one module holds the other, and they are no siblings.
            if let Some(fork) = import.from.iter().zip(to).position(|(from, to)| from != to) {
                let edges = graph.entry(&import.from[..=fork]).or_default();
                edges.entry(&to[..=fork]).or_insert(import);
            }
        }
    }

    let is_folder = |module: &[String]| {
        krate.files.iter().any(|file| file.len() > module.len() && file.starts_with(module))
    };
    let (mut findings, mut seen) = (Vec::new(), BTreeSet::new());
    for (&folder, edges) in graph.iter().filter(|(module, _)| is_folder(module)) {
        for way_back in edges.keys().filter_map(|next| shortest_way(&graph, next, folder)) {
            if seen.insert(BTreeSet::from_iter(way_back.clone())) {
                findings.push(describe(&graph, &[vec![folder], way_back].concat()));
            }
        }
    }
    findings
}

/// The modules on a shortest chain of imports, with both ends.
fn shortest_way<'a>(
    graph: &Graph<'a>,
    start: &'a [String],
    end: &[String],
) -> Option<Vec<&'a [String]>> {
    let (mut ways, mut seen) = (VecDeque::from([vec![start]]), BTreeSet::from([start]));
    while let Some(way) = ways.pop_front() {
        let last = way[way.len() - 1];
        if last == end {
            return Some(way);
        }
        let next = graph.get(last).into_iter().flat_map(BTreeMap::keys);
        ways.extend(
            next.filter(|next| seen.insert(next)).map(|next| [&way[..], &[*next]].concat()),
        );
    }
    None
}

fn describe(graph: &Graph, circle: &[&[String]]) -> String {
    let names: Vec<_> = circle.iter().map(|module| module.join("::")).collect();
    let edges = circle.windows(2).map(|edge| format!("\n    {}", graph[edge[0]][edge[1]]));
    names.join(" -> ") + &edges.collect::<String>()
}
