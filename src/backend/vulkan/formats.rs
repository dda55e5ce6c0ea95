//! Vulkan's names for Bevy's image formats and sampler settings.

use ash::vk;
use wgpu_types::{AddressMode, FilterMode, TextureFormat};

use crate::backend::api::Sampler;

/// Returns `None` for a compressed, depth or planar format.
pub(super) fn format(format: TextureFormat) -> Option<vk::Format> {
    macro_rules! table {
        ($($ours:ident $vulkan:ident),* $(,)?) => {
            match format {
                $(TextureFormat::$ours => Some(vk::Format::$vulkan),)*
                _ => None,
            }
        };
    }
    table! {
        R8Unorm R8_UNORM, R8Snorm R8_SNORM, R8Uint R8_UINT, R8Sint R8_SINT,
        Rg8Unorm R8G8_UNORM, Rg8Snorm R8G8_SNORM, Rg8Uint R8G8_UINT, Rg8Sint R8G8_SINT,
        Rgba8Unorm R8G8B8A8_UNORM, Rgba8Snorm R8G8B8A8_SNORM, Rgba8UnormSrgb R8G8B8A8_SRGB,
        Rgba8Uint R8G8B8A8_UINT, Rgba8Sint R8G8B8A8_SINT,
        Bgra8Unorm B8G8R8A8_UNORM, Bgra8UnormSrgb B8G8R8A8_SRGB,
        R16Unorm R16_UNORM, R16Snorm R16_SNORM, R16Uint R16_UINT, R16Sint R16_SINT,
        R16Float R16_SFLOAT,
        Rg16Unorm R16G16_UNORM, Rg16Snorm R16G16_SNORM, Rg16Uint R16G16_UINT, Rg16Sint R16G16_SINT,
        Rg16Float R16G16_SFLOAT,
        Rgba16Unorm R16G16B16A16_UNORM, Rgba16Snorm R16G16B16A16_SNORM,
        Rgba16Uint R16G16B16A16_UINT, Rgba16Sint R16G16B16A16_SINT, Rgba16Float R16G16B16A16_SFLOAT,
        R32Uint R32_UINT, R32Sint R32_SINT, R32Float R32_SFLOAT,
        Rg32Uint R32G32_UINT, Rg32Sint R32G32_SINT, Rg32Float R32G32_SFLOAT,
        Rgba32Uint R32G32B32A32_UINT, Rgba32Sint R32G32B32A32_SINT, Rgba32Float R32G32B32A32_SFLOAT,
        Rgb10a2Unorm A2B10G10R10_UNORM_PACK32, Rgb10a2Uint A2B10G10R10_UINT_PACK32,
        Rg11b10Ufloat B10G11R11_UFLOAT_PACK32, Rgb9e5Ufloat E5B9G9R9_UFLOAT_PACK32,
    }
}

pub(super) fn sampler(sampler: Sampler) -> vk::SamplerCreateInfo<'static> {
    let filter = match sampler.filter {
        FilterMode::Nearest => vk::Filter::NEAREST,
        FilterMode::Linear => vk::Filter::LINEAR,
    };
    let [u, v, w] = sampler.address.map(|mode| match mode {
        AddressMode::ClampToEdge => vk::SamplerAddressMode::CLAMP_TO_EDGE,
        AddressMode::Repeat => vk::SamplerAddressMode::REPEAT,
        AddressMode::MirrorRepeat => vk::SamplerAddressMode::MIRRORED_REPEAT,
        AddressMode::ClampToBorder => vk::SamplerAddressMode::CLAMP_TO_BORDER,
    });
    vk::SamplerCreateInfo::default()
        .mag_filter(filter)
        .min_filter(filter)
        .address_mode_u(u)
        .address_mode_v(v)
        .address_mode_w(w)
}
