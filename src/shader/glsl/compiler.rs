//! Calls glslang.

use glslang::{
    Compiler, CompilerOptions, Shader, ShaderInput, ShaderMessage, ShaderOptions, ShaderSource,
    ShaderStage, SourceLanguage, SpirvVersion, Target, VulkanVersion,
    error::GlslangError,
    include::{IncludeHandler, IncludeResult, IncludeType},
};

use super::registers::LOOSE_UNIFORMS;
use crate::{
    error::{Error, Result},
    platform::wait_at_exit,
    shader::language::Language,
};

/// Without a handler, glslang would look for includes on the disk.
struct NoIncludes;

impl IncludeHandler for NoIncludes {
    fn include(&mut self, _: IncludeType, _: &str, _: &str, _: usize) -> Option<IncludeResult> {
        None
    }
}

/// Compiles preprocessed text. The inner error is glslang's log.
pub(super) fn run(
    label: &str,
    text: &str,
    language: Language,
    entry_point: &str,
) -> Result<Result<Vec<u32>, String>> {
    let compiler = Compiler::acquire().ok_or_else(|| Error::Driver {
        call: "starting glslang",
        problem: format!("{label} cannot be compiled"),
    })?;
    // glslang has an internal lock, which no other thread may hold when the process forks.
    static IN_USE: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    let _in_use = IN_USE.lock();
    static FIRST: std::sync::Once = std::sync::Once::new();
    FIRST.call_once(wait_at_exit);
    let compile = || compile(compiler, text, language, entry_point);
    #[cfg(unix)]
    if language == Language::Hlsl {
        // glslang builds its table of HLSL's intrinsics on first use. An empty shader makes it do
        // so in the parent, so that no child has to.
        static TABLE: std::sync::Once = std::sync::Once::new();
        let empty = "[numthreads(1, 1, 1)] void main() {}";
        TABLE.call_once(|| _ = self::compile(compiler, empty, language, "main"));
        let crashed = "glslang's HLSL parser crashed on it, as it does on some malformed code, such \
                       as a variable in `numthreads`, or a parameter of the wrong type";
        return Ok(super::subprocess::run(compile).unwrap_or_else(|| Err(crashed.into())));
    }
    Ok(compile())
}

fn compile(
    compiler: &Compiler,
    text: &str,
    language: Language,
    entry_point: &str,
) -> Result<Vec<u32>, String> {
    let mut options = CompilerOptions {
        target: Target::Vulkan {
            version: VulkanVersion::Vulkan1_1,
            spirv_version: SpirvVersion::SPIRV1_3,
        },
        messages: ShaderMessage::SPV_RULES | ShaderMessage::VULKAN_RULES,
        ..Default::default()
    };
    if language == Language::Hlsl {
        options.source_language = SourceLanguage::HLSL;
        options.messages |= ShaderMessage::READ_HLSL | ShaderMessage::HLSL_OFFSETS;
    }
    let (source, mut includes) = (ShaderSource::from(text.replace('\0', " ")), NoIncludes);
    let no_defines = None::<&[(&str, Option<&str>)]>;
    let input =
        ShaderInput::new(&source, ShaderStage::Compute, &options, no_defines, Some(&mut includes));
    let words = input.and_then(|input| {
        let mut shader = Shader::new(compiler, input);
        if language == Language::Hlsl {
            shader.entry_point(entry_point);
        } else {
            // Shaders written for OpenGL have uniforms outside any block.
            shader.options(ShaderOptions::VULKAN_RULES_RELAXED);
            shader.default_uniform_block_name("uniforms");
            shader.default_uniform_block_set_and_binding(0, LOOSE_UNIFORMS);
        }
        shader.parse()?.compile()
    });
    words.map_err(|error| match error {
        GlslangError::PreprocessError(error)
        | GlslangError::ParseError(error)
        | GlslangError::LinkError(error) => error.log,
        GlslangError::InvalidProfile(..) | GlslangError::VersionUnsupported(..) => {
            "ERROR: 0:1: Vulkan has no compute shaders in this version: use `#version 450`".into()
        }
        other => other.to_string(),
    })
}
