//! Random programs give the answer of an evaluator that shares nothing with our compilers.
//!
//! `KOMPUTE_PROGRAMS=START..END` chooses the seeds.

use std::{
    collections::BTreeMap,
    io::Write,
    ops::Range,
    process::{Command, Stdio},
    result::Result,
};

use bevy_kompute::Dispatch;
use bevy_kompute_programs::{Language, Outputs, Program, shrink};

use super::*;

/// In the WGSL of seed 0, SwiftShader gives `-(i32::MIN / x)` the wrong sign.
const QUICK_SEEDS: Range<u64> = 1..20;
/// Shrinking compiles a program some dozens of times, so later failures are only listed.
const MAX_SHRUNK: usize = 4;

/// Four bytes that fit a push constant of any type.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Word(u32);

impl Element for Word {}

enum Failure {
    Refused(String),
    Wrong(Outputs),
}

impl Failure {
    fn summary(&self) -> &str {
        match self {
            Self::Refused(message) => message.lines().next().unwrap_or_default(),
            Self::Wrong(_) => "a wrong answer",
        }
    }

    /// The start of the summary, without the lines and ids that change as a program shrinks.
    fn kind(&self) -> String {
        self.summary().chars().filter(|letter| letter.is_alphabetic()).take(40).collect()
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Refused(error.to_string())
    }
}

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("KOMPUTE_PROGRAMS") else { return QUICK_SEEDS };
    let range = || {
        let (start, end) = text.split_once("..")?;
        Some(start.parse().ok()?..end.parse().ok()?)
    };
    range().filter(|range| !range.is_empty()).expect("KOMPUTE_PROGRAMS is a range such as 0..5000")
}

/// How a program becomes a source.
type Route = fn(&Program) -> Result<Source, Failure>;

fn as_text(program: &Program) -> Result<Source, Failure> {
    let source = match program.language() {
        Language::Wgsl => Source::wgsl(program.text()),
        Language::Glsl => Source::glsl(program.text()),
        Language::Hlsl => Source::hlsl(program.text()),
    };
    Ok(source.label("program"))
}

/// With its functions inlined and its variables in registers, as DXC and Slang give it.
fn optimized(program: &Program) -> Result<Source, Failure> {
    let spirv = run_tool("spirv-opt", &["-O", "-o", "-"], &as_text(program)?)?;
    Ok(Source::spirv(spirv).label("program"))
}

/// What one of Khronos's tools makes of the source's SPIR-V.
fn run_tool(name: &str, arguments: &[&str], source: &Source) -> Result<Vec<u8>, Failure> {
    let (spirv, mut command) = (source.to_spirv()?, Command::new(name));
    command
        .args(arguments)
        .arg("-")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut tool = command.spawn().expect("this test needs SPIRV-Tools");
    tool.stdin.take().unwrap().write_all(&spirv).unwrap();
    let output = tool.wait_with_output().unwrap();
    if output.status.success() {
        return Ok(output.stdout);
    }
    Err(Failure::Refused(format!("{name}: {}", String::from_utf8_lossy(&output.stderr))))
}

fn validate(program: &Program, route: Route) -> Result<Source, Failure> {
    let source = route(program)?;
    run_tool("spirv-val", &["--target-env", "vulkan1.1"], &source).map(|_| source)
}

fn compare(gpu: &Manager, program: &Program, source: Source) -> Result<(), Failure> {
    let (algorithm, mut inputs) = (gpu.algorithm(source)?, program.inputs());
    let (mut dispatch, mut tensors) = (Dispatch::new(&algorithm).groups([1, 1, 1]), Vec::new());
    for binding in algorithm.bindings() {
        let index = binding.index() as usize;
        let tensor = gpu.tensor::<u32>(&inputs.buffers[index])?;
        dispatch = dispatch.bind(binding.name().to_owned(), &tensor.untyped());
        tensors.push((index, tensor));
    }
    if algorithm.push_bytes() > 0 {
        dispatch = inputs.push.iter().fold(dispatch, |dispatch, &word| dispatch.push(Word(word)));
    }
    gpu.sequence().dispatch(dispatch)?.eval()?;
    for (index, tensor) in tensors {
        gpu.sequence().download(&tensor)?.eval()?;
        inputs.buffers[index] = tensor.read()?.to_vec();
    }
    let got = program.outputs(&inputs.buffers);
    if got == program.expected() { Ok(()) } else { Err(Failure::Wrong(got)) }
}

/// Shrinks a program that fails on `gpu`, or with `None` before any back end, and describes it.
fn report(program: Program, route: Route, mut failure: Failure, gpu: Option<&Manager>) -> String {
    let kind = failure.kind();
    let program = shrink(program, |candidate| {
        let outcome = match (validate(candidate, route), gpu) {
            (Ok(source), Some(gpu)) => compare(gpu, candidate, source),
            (Err(_), Some(_)) => return false,
            (outcome, None) => outcome.map(drop),
        };
        let Some(same) = outcome.err().filter(|other| other.kind() == kind) else { return false };
        failure = same;
        true
    });
    let got = match failure {
        Failure::Refused(message) => message,
        Failure::Wrong(outputs) => format!("{outputs:?}"),
    };
    let (text, inputs, expected) = (program.text(), program.inputs(), program.expected());
    format!("{text}  inputs: {inputs:x?}\nexpected: {expected:?}\n     got: {got}\n")
}

fn random_programs_are_right(language: Language, route: Route) {
    let (seeds, managers) = (seeds(), BACKENDS.map(on));
    let (mut passes, mut failed_seeds) = (BTreeMap::<String, usize>::new(), Vec::new());
    for seed in seeds.clone() {
        let program = Program::generate(seed, language);
        // Invalid SPIR-V can crash a driver, so it goes no further.
        let outcomes: Vec<_> = match validate(&program, route) {
            Err(failure) => vec![(None, Err(failure))],
            Ok(source) => {
                let runs =
                    managers.iter().map(|gpu| (Some(gpu), compare(gpu, &program, source.clone())));
                [(None, Ok(()))].into_iter().chain(runs).collect()
            }
        };
        for (gpu, outcome) in outcomes {
            let stage = gpu.map_or("SPIR-V".to_owned(), |gpu| gpu.backend().to_string());
            *passes.entry(stage.clone()).or_default() += usize::from(outcome.is_ok());
            let Err(failure) = outcome else { continue };
            println!("seed {seed}, {language:?}, {stage}: {}", failure.summary());
            if failed_seeds.last() != Some(&seed) {
                failed_seeds.push(seed);
                if failed_seeds.len() <= MAX_SHRUNK {
                    let report = report(program.clone(), route, failure, gpu);
                    println!("seed {seed}, {language:?}, {stage}, shrunk:\n{report}");
                }
            }
        }
    }
    println!("{language:?}: of {} programs, these passed: {passes:?}", seeds.count());
    assert!(failed_seeds.is_empty(), "{} seeds failed: {failed_seeds:?}", failed_seeds.len());
}

#[test]
fn random_wgsl_gives_the_evaluators_answer() {
    random_programs_are_right(Language::Wgsl, as_text);
}

#[test]
fn random_glsl_gives_the_evaluators_answer() {
    random_programs_are_right(Language::Glsl, as_text);
}

#[test]
fn random_hlsl_gives_the_evaluators_answer() {
    random_programs_are_right(Language::Hlsl, as_text);
}

#[test]
fn random_optimized_spirv_gives_the_evaluators_answer() {
    random_programs_are_right(Language::Glsl, optimized);
}
