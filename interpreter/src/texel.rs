//! How texels are stored.

use half::f16;
use wgpu_types::{TextureFormat, TextureSampleType};

use crate::scalar::Bits;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Encoding {
    Unorm,
    Srgb,
    Snorm,
    Uint,
    Sint,
    Float,
    SharedExponent,
}

/// A colour format that is not compressed.
#[derive(Clone, Copy, Debug)]
pub struct Format {
    encoding: Encoding,
    /// Each channel's bits, from the lowest. Those that it lacks have none.
    widths: [u32; 4],
    is_bgra: bool,
    bytes: usize,
}

impl Format {
    /// Returns `None` for any other kind of format.
    pub fn new(format: TextureFormat) -> Option<Self> {
        use TextureFormat as F;
        let is_plain = format.has_color_aspect() && !format.is_compressed() && format != F::R64Uint;
        let bytes = format.block_copy_size(None).filter(|_| is_plain)?;
        let encoding = match (format, format.sample_type(None, None)?) {
            (_, TextureSampleType::Uint) => Encoding::Uint,
            (_, TextureSampleType::Sint) => Encoding::Sint,
            (F::R8Snorm | F::Rg8Snorm | F::Rgba8Snorm, _)
            | (F::R16Snorm | F::Rg16Snorm | F::Rgba16Snorm, _) => Encoding::Snorm,
            (F::R16Float | F::Rg16Float | F::Rgba16Float | F::Rg11b10Ufloat, _)
            | (F::R32Float | F::Rg32Float | F::Rgba32Float, _) => Encoding::Float,
            (F::Rgb9e5Ufloat, _) => Encoding::SharedExponent,
            _ if format.is_srgb() => Encoding::Srgb,
            _ => Encoding::Unorm,
        };
        let channels = u32::from(format.components());
        let widths = match format {
            F::Rgb10a2Unorm | F::Rgb10a2Uint => [10, 10, 10, 2],
            F::Rg11b10Ufloat => [11, 11, 10, 0],
            F::Rgb9e5Ufloat => [9, 9, 9, 0],
            _ => [0, 1, 2, 3]
                .map(|channel| if channel < channels { 8 * bytes / channels } else { 0 }),
        };
        let is_bgra = matches!(format, F::Bgra8Unorm | F::Bgra8UnormSrgb);
        Some(Self { encoding, widths, is_bgra, bytes: bytes as usize })
    }

    /// Whether a shader can write it.
    pub fn is_writable(self) -> bool {
        !matches!(self.encoding, Encoding::Srgb | Encoding::SharedExponent)
    }

    /// Whether shaders see its channels as floats.
    pub fn is_float(self) -> bool {
        !matches!(self.encoding, Encoding::Uint | Encoding::Sint)
    }

    pub(crate) fn bytes(self) -> usize {
        self.bytes
    }

    /// The four channels, as registers hold them, of the texel with this index.
    pub(crate) fn load(self, memory: &[u8], index: usize) -> [u64; 4] {
        let mut bytes = [0; 16];
        bytes[..self.bytes].copy_from_slice(&memory[index * self.bytes..][..self.bytes]);
        let (whole, mut shift) = (u128::from_le_bytes(bytes), 0);
        let one = if self.is_float() { 1.0_f32.bits() } else { 1 };
        let mut channels = [0, 0, 0, one];
        for (channel, width) in self.widths.into_iter().enumerate().filter(|&(_, width)| width > 0)
        {
            let top = u32::MAX >> (32 - width);
            let raw = (whole >> shift) as u32 & top;
            let signed = (raw << (32 - width)).cast_signed() >> (32 - width);
            shift += width;
            channels[channel] = match self.encoding {
                Encoding::Uint => raw.bits(),
                Encoding::Sint => signed.bits(),
                Encoding::Srgb if channel < 3 => linear(raw as f32 / top as f32).bits(),
                Encoding::Unorm | Encoding::Srgb => (raw as f32 / top as f32).bits(),
                Encoding::Snorm => (signed as f32 / (top / 2) as f32).max(-1.0).bits(),
                Encoding::Float if width == 32 => raw.bits(),
                Encoding::Float => {
                    f16::from_bits((raw << half_shift(width)) as u16).to_f32().bits()
                }
                Encoding::SharedExponent => {
                    (raw as f32 * 2_f32.powi((whole >> 27) as i32 - 24)).bits()
                }
            };
        }
        self.swizzle(channels)
    }

    pub(crate) fn store(self, memory: &mut [u8], index: usize, channels: [u64; 4]) {
        let (mut whole, mut shift) = (0_u128, 0);
        for (bits, width) in self.swizzle(channels).into_iter().zip(self.widths) {
            let Some(top) = u32::MAX.checked_shr(32 - width) else { break };
            let (float, most) = (f32::of(bits), (top / 2).cast_signed());
            let raw = match self.encoding {
                Encoding::Uint => u32::of(bits).min(top),
                Encoding::Sint => i32::of(bits).clamp(-most - 1, most).cast_unsigned(),
                Encoding::Snorm => ((float.clamp(-1.0, 1.0) * most as f32).round_ties_even()
                    as i32)
                    .cast_unsigned(),
                Encoding::Float if width == 32 => u32::of(bits),
                Encoding::Float => {
                    let float = if width < 16 && float <= 0.0 { 0.0 } else { float };
                    u32::from(f16::from_f32(float).to_bits()) >> half_shift(width)
                }
                _ => (float.clamp(0.0, 1.0) * top as f32).round_ties_even() as u32,
            };
            whole |= u128::from(raw & top) << shift;
            shift += width;
        }
        memory[index * self.bytes..][..self.bytes]
            .copy_from_slice(&whole.to_le_bytes()[..self.bytes]);
    }

    fn swizzle(self, [a, b, c, d]: [u64; 4]) -> [u64; 4] {
        if self.is_bgra { [c, b, a, d] } else { [a, b, c, d] }
    }
}

/// Floats of 10 and 11 bits are an `f16` without its sign and its lowest bits.
fn half_shift(width: u32) -> u32 {
    15_u32.saturating_sub(width)
}

fn linear(srgb: f32) -> f32 {
    if srgb <= 0.04045 { srgb / 12.92 } else { ((srgb + 0.055) / 1.055).powf(2.4) }
}
