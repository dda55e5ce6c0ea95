//! Reflects an image type.

use rspirv::spirv::{Dim, ImageFormat};

use super::instruction::Instruction;
use crate::shader::{ImageBinding, Scalar, image_format::texture_format};

/// Reads an `OpTypeImage`. The error names a kind of image that cannot be bound.
pub(super) fn describe(ty: &Instruction, scalar: Scalar) -> Result<ImageBinding, &'static str> {
    let dimensions = match Dim::from_u32(ty.arg(1)) {
        _ if ty.arg(2) == 1 => return Err("a depth image"),
        _ if ty.arg(4) != 0 => return Err("a multisampled image"),
        Some(Dim::Dim1D) => 1,
        Some(Dim::Dim2D) => 2,
        Some(Dim::Dim3D) => 3,
        Some(Dim::DimCube) => return Err("a cube image"),
        Some(Dim::DimBuffer) => return Err("a texel buffer"),
        _ => return Err("an attachment or rectangle image"),
    };
    let format = match ImageFormat::from_u32(ty.arg(6)) {
        Some(ImageFormat::Unknown) => None,
        other => Some(other.and_then(texture_format).ok_or("an image of this format")?),
    };
    Ok(ImageBinding { dimensions, layered: ty.arg(3) != 0, scalar, format, is_open: false })
}
