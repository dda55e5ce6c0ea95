//! The calls into glslang.

use glslang::{
    Compiler, CompilerOptions, Shader, ShaderInput, ShaderMessage, ShaderSource, ShaderStage,
    SourceLanguage, SpirvVersion, Target, VulkanVersion,
    error::GlslangError,
    include::{IncludeHandler, IncludeResult, IncludeType},
};

use crate::{Error, Result, shader::source::Language};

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
        // This also narrows `half`, so it is only for shaders that name a 16-bit type.
        if text.contains("16_t") {
            options.messages |= ShaderMessage::HLSL_ENABLE_16BIT_TYPES;
        }
    }
    let (source, mut includes) = (ShaderSource::from(text.replace('\0', " ")), NoIncludes);
    let no_defines = None::<&[(&str, Option<&str>)]>;
    let input =
        ShaderInput::new(&source, ShaderStage::Compute, &options, no_defines, Some(&mut includes));
    let words = input.and_then(|input| {
        let mut shader = Shader::new(compiler, input);
        shader.entry_point(entry_point);
        if language == Language::Glsl {
            shader.source_entry_point("main");
        }
        shader.parse()?.compile()
    });
    Ok(words.map_err(|error| match error {
        GlslangError::PreprocessError(error)
        | GlslangError::ParseError(error)
        | GlslangError::LinkError(error) => error.log,
        GlslangError::InvalidProfile(..) | GlslangError::VersionUnsupported(..) => {
            "ERROR: 0:1: Vulkan has no compute shaders in this version: use `#version 450`".into()
        }
        other => other.to_string(),
    }))
}
