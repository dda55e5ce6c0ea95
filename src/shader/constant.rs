//! Specialization constants, which WGSL calls overrides.

use std::{fmt, str::FromStr};

use half::f16;

use super::layout::Scalar;
use crate::error::{Error, Result};

/// Identifies a constant, by its `u32` id or by its name.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ConstantKey {
    /// `constant_id` in GLSL and HLSL, `@id` in WGSL.
    Id(u32),
    /// The name in the shader.
    Name(String),
}

impl From<u32> for ConstantKey {
    fn from(id: u32) -> Self {
        Self::Id(id)
    }
}

impl From<&str> for ConstantKey {
    fn from(name: &str) -> Self {
        Self::Name(name.into())
    }
}

impl From<String> for ConstantKey {
    fn from(name: String) -> Self {
        Self::Name(name)
    }
}

impl fmt::Display for ConstantKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Id(id) => id.fmt(f),
            Self::Name(name) => write!(f, "`{name}`"),
        }
    }
}

/// A constant's value, made from any number or `bool`, or parsed from text.
///
/// It takes the type that the shader declares. A float is rounded to a narrower float, as a
/// literal would be. Any other change of value, such as `1.5` or `-1` for a `u32`, is an error.
#[derive(Clone, Copy, Debug, PartialEq)]
#[doc(alias = "override", alias = "specialization constant")]
pub struct Constant(Value);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Value {
    Bool(bool),
    Integer(i128),
    Float(f64),
}

macro_rules! conversions {
    ($variant:ident: $($ty:ty),*) => {$(
        impl From<$ty> for Constant {
            fn from(value: $ty) -> Self {
                Self(Value::$variant(value.into()))
            }
        }
    )*};
}

conversions!(Bool: bool);
conversions!(Integer: u8, u16, u32, u64, i8, i16, i32, i64);
conversions!(Float: f16, f32, f64);

impl From<usize> for Constant {
    fn from(value: usize) -> Self {
        (value as u64).into()
    }
}

impl FromStr for Constant {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        let value = (text.parse().map(Value::Bool).ok())
            .or_else(|| text.parse().map(Value::Integer).ok())
            .or_else(|| text.parse().map(Value::Float).ok());
        value.map(Self).ok_or_else(|| Error::Constant {
            shader: format!("`{text}`"),
            problem: "a constant must be a number, `true` or `false`".into(),
        })
    }
}

impl fmt::Display for Constant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Value::Bool(value) => value.fmt(f),
            Value::Integer(value) => value.fmt(f),
            Value::Float(value) => write!(f, "{value:?}"),
        }
    }
}

impl Constant {
    pub(super) fn to_f64(self) -> f64 {
        match self.0 {
            Value::Bool(value) => value.into(),
            Value::Integer(value) => value as f64,
            Value::Float(value) => value,
        }
    }

    /// The value's bits as a `scalar`, or as a bool for `None`. Signed integers are sign-extended.
    pub(super) fn to_bits(self, scalar: Option<Scalar>) -> Option<u64> {
        let whole = match self.0 {
            Value::Bool(value) => return scalar.is_none().then_some(value.into()),
            Value::Integer(value) => Some(value),
            Value::Float(value) => (value.fract() == 0.0).then_some(value as i128),
        };
        let Some(scalar) = scalar else {
            return whole.filter(|whole| (0..=1).contains(whole)).map(|whole| whole as u64);
        };
        let value = self.to_f64();
        let (bits, rounded) = match scalar {
            Scalar::F16 => (f16::from_f64(value).to_bits().into(), f16::from_f64(value).into()),
            Scalar::F32 => ((value as f32).to_bits().into(), (value as f32).into()),
            Scalar::F64 => (value.to_bits(), value),
            _ => {
                let count = 1_i128 << (scalar.size() * 8);
                let least = if scalar.is_signed_integer() { -count / 2 } else { 0 };
                return whole
                    .filter(|whole| (least..least + count).contains(whole))
                    .map(|w| w as u64);
            }
        };
        let kept = match self.0 {
            Value::Integer(whole) => rounded as i128 == whole,
            _ => rounded.is_finite() == value.is_finite(),
        };
        kept.then_some(bits)
    }
}

/// A constant that a shader declares.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConstantInfo {
    pub(super) name: Option<String>,
    pub(super) id: Option<u32>,
    pub(super) scalar: Option<Scalar>,
}

impl ConstantInfo {
    /// Its name, which SPIR-V may leave out.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Its id, which WGSL may leave out.
    pub fn id(&self) -> Option<u32> {
        self.id
    }

    /// Its type, or `None` for a `bool`.
    pub fn scalar(&self) -> Option<Scalar> {
        self.scalar
    }

    fn has_name(&self, key: &ConstantKey) -> bool {
        match key {
            ConstantKey::Id(id) => self.id == Some(*id),
            ConstantKey::Name(name) => self.name.as_ref() == Some(name),
        }
    }
}

impl fmt::Display for ConstantInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ty = self.scalar.map_or("bool".into(), |scalar| scalar.to_string());
        match (&self.name, self.id) {
            (Some(name), Some(id)) => write!(f, "`{name}` (id {id}, {ty})"),
            (Some(name), None) => write!(f, "`{name}` ({ty})"),
            (None, id) => write!(f, "id {} ({ty})", id.unwrap_or_default()),
        }
    }
}

/// The value for each declared constant, checked against its type. The last one given wins.
pub(super) fn assign(
    label: &str,
    declared: &[ConstantInfo],
    given: &[(ConstantKey, Constant)],
) -> Result<Vec<Option<Constant>>> {
    let refusal = |problem| Error::Constant { shader: label.into(), problem };
    if let Some((key, _)) = given.iter().find(|(key, _)| !declared.iter().any(|c| c.has_name(key)))
    {
        let known: Vec<_> = declared.iter().map(ConstantInfo::to_string).collect();
        let known = if known.is_empty() { "none".into() } else { known.join(", ") };
        return Err(refusal(format!("there is no constant {key}; the shader has {known}")));
    }
    let values =
        declared.iter().map(|info| match given.iter().rfind(|(key, _)| info.has_name(key)) {
            Some((_, value)) if value.to_bits(info.scalar).is_none() => {
                Err(refusal(format!("the constant {info} cannot hold {value}")))
            }
            found => Ok(found.map(|(_, value)| *value)),
        });
    values.collect()
}
