//! Runs a shader file on tensors from the command line, and prints them.
//!
//! ```text
//! run_kernel assets/shaders/scale.wgsl --tensor f32:1,2,3 --tensor 'f32:0*3' --push f32:10
//! ```

use std::{
    fmt::Display,
    io::{BufWriter, Write},
    path::PathBuf,
    process::ExitCode,
    str::FromStr,
    sync::atomic::{AtomicBool, Ordering},
};

use bevy_kompute::{
    Backend, Bindable, Binding, Bound, Constant, ConstantKey, DeviceOptions, Dispatch, Element,
    Manager, Sequence, Source, Tensor, debug::Interpreter,
};
use clap::Parser;

type Result<T, E = Box<dyn std::error::Error + Send + Sync>> = std::result::Result<T, E>;

/// The most values in one list, which is 1 GiB of them.
const MAX_VALUES: usize = 1 << 28;
const MAX_REPEATS: u32 = 1_000_000;

/// Runs a compute shader, and prints each tensor as one line.
#[derive(Parser)]
struct Options {
    /// WGSL (.wgsl), GLSL (.comp, .glsl), HLSL (.hlsl, .compute) or SPIR-V (.spv).
    file: PathBuf,
    /// A tensor of u32, i32 or f32, as a comma list in which `0*64` means 64 zeros. Tensors are
    /// bound in order of set and binding.
    #[arg(long = "tensor", value_name = "TYPE:VALUES")]
    tensors: Vec<Values>,
    /// A specialization constant or override, by number or name.
    #[arg(long = "constant", value_name = "ID=VALUE", value_parser = parse_constant)]
    constants: Vec<(ConstantKey, Constant)>,
    /// Push constants. Give it again for members of another type.
    #[arg(long, value_name = "TYPE:VALUES")]
    push: Vec<Values>,
    /// The invocations to run. The default is the first tensor's length.
    #[arg(long, value_name = "X[,Y,Z]", value_parser = |text: &str| parse_axes(text, 1))]
    over: Option<[u32; 3]>,
    /// The workgroups to run.
    #[arg(long, value_name = "X,Y,Z", value_parser = |text: &str| parse_axes(text, 1), conflicts_with = "over")]
    groups: Option<[u32; 3]>,
    /// How many times to record the dispatch, in one sequence.
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(..=i64::from(MAX_REPEATS)))]
    repeat: u32,
    /// The entry point, where the shader has several.
    #[arg(long, value_name = "NAME")]
    entry: Option<String>,
    /// vulkan, portable or cpu. The last checks the kernel, and a bug that it finds is an error.
    #[arg(long, value_name = "NAME")]
    backend: Option<Backend>,
    /// Prints each line that the invocation with this global id runs, with its values, on the cpu back end.
    #[arg(long, value_name = "X,Y,Z", value_parser = |text: &str| parse_axes(text, 0))]
    trace: Option<[u32; 3]>,
    /// Reports the first NaN or infinity, on the cpu back end.
    #[arg(long)]
    check_finite: bool,
    /// The most loop steps of one invocation, on the cpu back end. The default is two million.
    #[arg(long, value_name = "N")]
    max_steps: Option<u64>,
}

#[derive(Clone)]
enum Values {
    U32(Vec<u32>),
    I32(Vec<i32>),
    F32(Vec<f32>),
}

/// Evaluates `$body` with the list in `$values`, whatever its type.
macro_rules! with_list {
    ($values:expr, $list:ident => $body:expr) => {
        match $values {
            Values::U32($list) => $body,
            Values::I32($list) => $body,
            Values::F32($list) => $body,
        }
    };
}

impl FromStr for Values {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':') {
            Some(("u32", list)) => parse_list(list).map(Self::U32),
            Some(("i32", list)) => parse_list(list).map(Self::I32),
            Some(("f32", list)) => parse_list(list).map(Self::F32),
            _ => Err("it must start with `u32:`, `i32:` or `f32:`".into()),
        }
    }
}

fn parse<T: FromStr<Err: Display>>(text: &str) -> Result<T, String> {
    let kind = std::any::type_name::<T>();
    text.trim().parse().map_err(|error| format!("`{text}` is not a valid {kind}: {error}"))
}

fn parse_list<T: FromStr<Err: Display> + Clone>(text: &str) -> Result<Vec<T>, String> {
    let mut values = Vec::new();
    for item in text.split_terminator(',') {
        let (value, count) = item.split_once('*').unwrap_or((item, "1"));
        let len = values.len().saturating_add(parse(count)?);
        if len > MAX_VALUES {
            return Err(format!("{len} values are more than the limit of {MAX_VALUES}"));
        }
        values.resize(len, parse(value)?);
    }
    Ok(values)
}

/// An axis that is left out is `rest`.
fn parse_axes(text: &str, rest: u32) -> Result<[u32; 3], String> {
    let given: Vec<u32> = text.split(',').map(parse).collect::<Result<_, _>>()?;
    if given.len() > 3 {
        return Err("there are at most three axes".into());
    }
    Ok(std::array::from_fn(|axis| given.get(axis).copied().unwrap_or(rest)))
}

fn parse_constant(text: &str) -> Result<(ConstantKey, Constant)> {
    let (key, value) = text.split_once('=').ok_or("it must be ID=VALUE")?;
    Ok((key.parse::<u32>().map_or_else(|_| key.into(), Into::into), value.parse()?))
}

/// A tensor of any of the three types.
trait Column {
    fn bind_to(&self, binding: Option<&Binding>) -> Bound;
    fn download(&self, sequence: &mut Sequence) -> Result<()>;
    fn print(&self, out: &mut dyn Write) -> Result<()>;
}

impl<T: Element + Display> Column for Tensor<T> {
    /// A list of one type cannot match a struct of several, so such a binding takes any.
    fn bind_to(&self, binding: Option<&Binding>) -> Bound {
        let is_mixed =
            binding.and_then(Binding::layout).is_some_and(|layout| layout.scalars().is_none());
        if is_mixed { self.untyped() } else { self.bound() }
    }

    fn download(&self, sequence: &mut Sequence) -> Result<()> {
        sequence.download(self)?;
        Ok(())
    }

    fn print(&self, out: &mut dyn Write) -> Result<()> {
        for (index, value) in self.read()?.iter().enumerate() {
            write!(out, "{}{value}", if index > 0 { " " } else { "" })?;
        }
        Ok(writeln!(out)?)
    }
}

/// Whether the traced invocation has run a line.
static HAS_TRACED: AtomicBool = AtomicBool::new(false);

fn open(&Options { backend, trace, check_finite, max_steps, .. }: &Options) -> Result<Manager> {
    let mut device = DeviceOptions::default();
    if trace.is_some() || check_finite || max_steps.is_some() {
        if backend.is_some_and(|backend| backend != Backend::Cpu) {
            return Err("`--trace`, `--check-finite` and `--max-steps` need `--backend cpu`".into());
        }
        let mut interpreter =
            max_steps.into_iter().fold(Interpreter::default(), Interpreter::max_steps);
        if check_finite {
            interpreter = interpreter.check_finite();
        }
        if let Some(invocation) = trace {
            interpreter = interpreter.trace(invocation, |step| {
                HAS_TRACED.store(true, Ordering::Relaxed);
                // A reader that has gone shows when the tensors are printed.
                _ = writeln!(std::io::stdout(), "{step}");
            });
        }
        device = device.interpreter(interpreter);
    }
    Ok(Manager::with_options(&backend.into_iter().fold(device, DeviceOptions::backend))?)
}

fn run(options: Options) -> Result<()> {
    let gpu = open(&options)?;
    let mut source = Source::file(&options.file);
    if let Some(entry) = options.entry {
        source = source.entry_point(entry);
    }
    let source =
        options.constants.into_iter().fold(source, |all, (key, value)| all.constant(key, value));
    let algorithm = gpu.algorithm(source)?;
    let mut tensors: Vec<Box<dyn Column>> = Vec::new();
    for values in &options.tensors {
        tensors.push(with_list!(values, list => Box::new(gpu.tensor(list)?)));
    }

    let mut bindings = algorithm.bindings();
    if bindings.len() != tensors.len() {
        bindings.retain(Binding::is_used);
    }
    let mut dispatch = Dispatch::new(&algorithm);
    for (index, tensor) in tensors.iter().enumerate() {
        dispatch = dispatch.arg(&tensor.bind_to(bindings.get(index)));
    }
    for values in &options.push {
        dispatch =
            with_list!(values, list => list.iter().fold(dispatch, |all, &value| all.push(value)));
    }
    dispatch = match (options.over, options.groups) {
        (Some(extent), _) => dispatch.over(extent.map(|side| side as usize)),
        (_, Some(counts)) => dispatch.groups(counts),
        _ => dispatch,
    };

    let mut sequence = gpu.sequence();
    for _ in 0..options.repeat {
        sequence.dispatch(dispatch.clone())?;
    }
    tensors.iter().try_for_each(|tensor| tensor.download(&mut sequence))?;
    sequence.eval()?;
    if let Some(id) = options.trace.filter(|_| !HAS_TRACED.load(Ordering::Relaxed)) {
        return Err(format!("nothing to trace: the invocation {id:?} is not in the dispatch, or the shader is not WGSL").into());
    }
    let mut out = BufWriter::new(std::io::stdout().lock());
    tensors.iter().try_for_each(|tensor| tensor.print(&mut out))?;
    Ok(out.flush()?)
}

fn main() -> ExitCode {
    let outcome = match Options::try_parse() {
        Ok(options) => run(options).map_err(|error| format!("error: {error}")),
        Err(help) if !help.use_stderr() => help.print().map_err(|error| error.to_string()),
        Err(usage) => Err(usage.to_string()),
    };
    outcome.map_or_else(
        |message| {
            eprintln!("{message}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
