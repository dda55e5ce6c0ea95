//! Compiles WGSL to SPIR-V, through naga.
//!
//! Imports follow naga_oil's rules, but are joined as text and parsed once. naga_oil's composer
//! merges parsed modules, which loses overrides, unused bindings and the columns of errors.

mod directives;
mod link;
mod unused_bindings;
mod virtual_functions;

use naga::{
    ShaderStage, Span, WithSpan,
    back::{
        PipelineConstants,
        pipeline_constants::{PipelineConstantError, process_overrides},
        spv,
    },
    compact::{KeepUnused, compact},
    proc::{BoundsCheckPolicies, BoundsCheckPolicy},
    valid::{ModuleInfo, ValidationError, ValidationFlags, Validator},
};

use super::{
    ConstantInfo, Scalar, Source, constant,
    entry_point::choose_entry_point,
    files::{File, Loader},
    interop::{MODULE_MARKER, demangle},
    ir::{Ir, Line, with_causes},
    language::Language,
    text::{Token, TokenKind, check_nesting, to_text},
    workarounds::{naga_ir, naga_spv_out, naga_wgsl_in},
};
use crate::error::{Error, Result};

/// Returns the SPIR-V of one entry point with its overrides applied, the overrides that the shader
/// declares, and naga's IR.
pub(super) fn compile(
    source: &Source,
    loader: &mut Loader,
    root: File,
) -> Result<(Vec<u32>, Vec<ConstantInfo>, Ir)> {
    let label = source.name();
    let linked = link::link(source, loader, &root)?;
    check_nesting(&linked.tokens, Language::Wgsl)?;
    let tokens = naga_wgsl_in::simplify_constants(linked.tokens);
    let tokens = naga_wgsl_in::initialize_variables(tokens);
    let mut text = LinkedText::new(&root, &tokens);
    let mut parsed = text.parse()?;
    let aligned = naga_wgsl_in::align_nested_structs(&tokens, &parsed);
    if let Some(tokens) = &aligned {
        text = LinkedText::new(&root, tokens);
        parsed = text.parse()?;
    }

    parsed
        .entry_points
        .retain(|entry| entry.stage == ShaderStage::Compute && !entry.name.contains(MODULE_MARKER));
    let names: Vec<_> = parsed.entry_points.iter().map(|entry| entry.name.as_str()).collect();
    let chosen = choose_entry_point(&label, &names, source.entry_point.as_deref())?;
    parsed.entry_points = vec![parsed.entry_points.swap_remove(chosen)];
    naga_ir::specialize_pointers(&mut parsed).map_err(|problem| text.error(None, &problem))?;
    let info = text.validate(&parsed)?;

    let (declared, values) = overrides(source, &parsed)?;
    naga_ir::name_overrides(&mut parsed);
    let (module, _) = process_overrides(&parsed, &info, None, &values).map_err(|error| {
        let problem = match error {
            PipelineConstantError::ValidationError(error) => return text.invalid(&error),
            PipelineConstantError::MissingValue(key) => {
                format!(
                    "the override `{}` has no default: set it with `Source::constant`",
                    demangle(&key)
                )
            }
            PipelineConstantError::NegativeWorkgroupSize => {
                "the overrides make the workgroup size zero or negative".into()
            }
            other => format!("the overrides cannot be applied: {other}"),
        };
        Error::Constant { shader: label.clone(), problem }
    })?;
    let mut module = module.into_owned();
    compact(&mut module, KeepUnused::No);
    naga_ir::zero_shared_memory(&mut module, &label)?;
    let ir = Ir { module: module.clone(), lines: text.lines() };
    let named = &linked.imported_by_root;
    unused_bindings::restore(&mut module, &parsed, |name| {
        !name.contains(MODULE_MARKER) || named.contains(name)
    });
    naga_ir::split_uniform_matrices(&mut module).map_err(|problem| text.error(None, &problem))?;

    let words = write(&module, &text.validate(&module)?, source.bounds_loops);
    Ok((words.map_err(|error| text.error(None, &error.to_string()))?, declared, ir))
}

fn write(
    module: &naga::Module,
    info: &ModuleInfo,
    bounds_loops: bool,
) -> Result<Vec<u32>, spv::Error> {
    let with = |buffer| spv::write_vec(module, info, &options(buffer, bounds_loops), None);
    match with(BoundsCheckPolicy::ReadZeroSkipWrite) {
        Err(error @ spv::Error::FeatureNotImplemented(_)) => {
            naga_spv_out::check_buffer_bounds(&with(BoundsCheckPolicy::Unchecked)?).ok_or(error)
        }
        written => written,
    }
}

fn options(buffer: BoundsCheckPolicy, force_loop_bounding: bool) -> spv::Options<'static> {
    spv::Options {
        lang_version: (1, 3),
        flags: spv::WriterFlags::DEBUG,
        bounds_check_policies: BoundsCheckPolicies {
            index: BoundsCheckPolicy::Restrict,
            buffer,
            image_load: BoundsCheckPolicy::ReadZeroSkipWrite,
            binding_array: BoundsCheckPolicy::Restrict,
        },
        // The module zeroes its own shared memory: see `zero_shared_memory`.
        zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::None,
        force_loop_bounding,
        // With no list, naga would use instructions that Vulkan 1.1 lacks where it has a polyfill.
        capabilities: Some(CAPABILITIES.into_iter().collect()),
        use_storage_input_output_16: false,
        ..Default::default()
    }
}

const CAPABILITIES: [spv::Capability; 31] = {
    use spv::Capability::*;
    [
        Shader,
        Matrix,
        Sampled1D,
        Image1D,
        ImageQuery,
        ImageCubeArray,
        SampledCubeArray,
        ImageGatherExtended,
        StorageImageExtendedFormats,
        StorageImageReadWithoutFormat,
        StorageImageWriteWithoutFormat,
        Float16,
        Float64,
        Int16,
        Int64,
        Int64Atomics,
        Int64ImageEXT,
        AtomicFloat32AddEXT,
        StorageBuffer16BitAccess,
        UniformAndStorageBuffer16BitAccess,
        StoragePushConstant16,
        GroupNonUniform,
        GroupNonUniformVote,
        GroupNonUniformArithmetic,
        GroupNonUniformBallot,
        GroupNonUniformShuffle,
        GroupNonUniformShuffleRelative,
        GroupNonUniformQuad,
        ShaderNonUniform,
        VulkanMemoryModel,
        CooperativeMatrixKHR,
    ]
};

/// The module's overrides, and the source's values for them under naga's keys.
fn overrides(
    source: &Source,
    module: &naga::Module,
) -> Result<(Vec<ConstantInfo>, PipelineConstants)> {
    let (mut declared, mut keys) = (Vec::new(), Vec::new());
    for (_, item) in module.overrides.iter() {
        // naga makes nameless ones for the expressions that size arrays.
        let Some(name) = &item.name else { continue };
        let scalar = match module.types[item.ty].inner.scalar() {
            Some(naga::Scalar::U32) => Some(Scalar::U32),
            Some(naga::Scalar::I32) => Some(Scalar::I32),
            Some(naga::Scalar::F16) => Some(Scalar::F16),
            Some(naga::Scalar::F32) => Some(Scalar::F32),
            Some(naga::Scalar::F64) => Some(Scalar::F64),
            _ => None,
        };
        declared.push(ConstantInfo {
            name: Some(demangle(name)),
            id: item.id.map(u32::from),
            scalar,
        });
        keys.push(item.id.map_or_else(|| name.clone(), |id| id.to_string()));
    }
    let values = constant::assign(&source.name(), &declared, &source.constants)?;
    let values =
        keys.into_iter().zip(values).filter_map(|(key, value)| Some((key, value?.to_f64())));
    Ok((declared, values.collect()))
}

/// The text that naga parses, with the source map from its spans back to the files.
struct LinkedText<'a> {
    text: String,
    starts: Vec<usize>,
    tokens: &'a [Token],
    root: &'a File,
}

impl<'a> LinkedText<'a> {
    fn new(root: &'a File, tokens: &'a [Token]) -> Self {
        let (mut text, mut starts) = (String::new(), Vec::with_capacity(tokens.len()));
        for token in tokens {
            if token.spaced {
                text.push(' ');
            }
            starts.push(text.len());
            text += &token.text;
        }
        Self { text, starts, tokens, root }
    }

    fn parse(&self) -> Result<naga::Module> {
        naga::front::wgsl::parse_str(&self.text).map_err(|error| {
            let notes =
                error.labels().map(|(_, note)| note).filter(|note| !error.message().contains(note));
            let problem = [error.message()].into_iter().chain(notes).collect::<Vec<_>>().join("; ");
            self.error(error.labels().next().map(|(span, _)| span), &problem)
        })
    }

    fn lines(&self) -> Vec<Line> {
        let (mut lines, mut first) = (Vec::new(), 0);
        for tokens in self.tokens.chunk_by(|a, b| a.line == b.line && a.file == b.file) {
            let written: Vec<_> =
                tokens.iter().filter(|it| it.kind != TokenKind::Synthetic).cloned().collect();
            let (start, code) = (self.starts[first], demangle(&to_text(&written)).into());
            lines.push(Line {
                start,
                file: (*tokens[0].file).into(),
                number: tokens[0].line,
                code,
            });
            first += tokens.len();
        }
        lines
    }

    fn error(&self, span: Option<Span>, problem: &str) -> Error {
        let problem = demangle(problem);
        let token = span.and_then(Span::to_range).and_then(|span| {
            self.tokens[..self.starts.partition_point(|&start| start <= span.start)].last()
        });
        match token {
            Some(token) => token.error(problem),
            None => {
                Error::Compile { file: self.root.name.to_string(), line: 0, column: 0, problem }
            }
        }
    }

    fn validate(&self, module: &naga::Module) -> Result<ModuleInfo> {
        let mut validator = Validator::new(ValidationFlags::all(), spv::supported_capabilities());
        validator.validate(module).map_err(|error| self.invalid(&error))
    }

    fn invalid(&self, error: &WithSpan<ValidationError>) -> Error {
        // The spans go from the whole function inwards, so the last is the most exact.
        self.error(error.spans().last().map(|(span, _)| *span), &with_causes(error.as_inner()))
    }
}
