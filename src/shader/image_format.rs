//! Converts between SPIR-V's image formats and wgpu's texture formats.

use rspirv::spirv::ImageFormat;
use wgpu_types::TextureFormat;

/// SPIR-V's name for the format, if it has one.
pub(super) fn spirv_format(format: TextureFormat) -> Option<ImageFormat> {
    FORMATS.iter().find(|pair| pair.1 == format).map(|pair| pair.0)
}

/// wgpu's name for the format, if it has one.
pub(super) fn texture_format(format: ImageFormat) -> Option<TextureFormat> {
    FORMATS.iter().find(|pair| pair.0 == format).map(|pair| pair.1)
}

const FORMATS: &[(ImageFormat, TextureFormat)] = {
    use ImageFormat as From;
    use TextureFormat as To;
    &[
        (From::R8, To::R8Unorm),
        (From::R8Snorm, To::R8Snorm),
        (From::R8ui, To::R8Uint),
        (From::R8i, To::R8Sint),
        (From::Rg8, To::Rg8Unorm),
        (From::Rg8Snorm, To::Rg8Snorm),
        (From::Rg8ui, To::Rg8Uint),
        (From::Rg8i, To::Rg8Sint),
        (From::Rgba8, To::Rgba8Unorm),
        (From::Rgba8Snorm, To::Rgba8Snorm),
        (From::Rgba8ui, To::Rgba8Uint),
        (From::Rgba8i, To::Rgba8Sint),
        (From::R16, To::R16Unorm),
        (From::R16Snorm, To::R16Snorm),
        (From::R16ui, To::R16Uint),
        (From::R16i, To::R16Sint),
        (From::R16f, To::R16Float),
        (From::Rg16, To::Rg16Unorm),
        (From::Rg16Snorm, To::Rg16Snorm),
        (From::Rg16ui, To::Rg16Uint),
        (From::Rg16i, To::Rg16Sint),
        (From::Rg16f, To::Rg16Float),
        (From::Rgba16, To::Rgba16Unorm),
        (From::Rgba16Snorm, To::Rgba16Snorm),
        (From::Rgba16ui, To::Rgba16Uint),
        (From::Rgba16i, To::Rgba16Sint),
        (From::Rgba16f, To::Rgba16Float),
        (From::R32ui, To::R32Uint),
        (From::R32i, To::R32Sint),
        (From::R32f, To::R32Float),
        (From::Rg32ui, To::Rg32Uint),
        (From::Rg32i, To::Rg32Sint),
        (From::Rg32f, To::Rg32Float),
        (From::Rgba32ui, To::Rgba32Uint),
        (From::Rgba32i, To::Rgba32Sint),
        (From::Rgba32f, To::Rgba32Float),
        (From::R64ui, To::R64Uint),
        (From::Rgb10A2, To::Rgb10a2Unorm),
        (From::Rgb10a2ui, To::Rgb10a2Uint),
        (From::R11fG11fB10f, To::Rg11b10Ufloat),
    ]
};
