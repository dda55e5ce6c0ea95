//! The names of the back ends.

use std::{fmt, str::FromStr};

use bevy::reflect::Reflect;

use crate::error::{Error, Result};

/// What runs a manager's work. The API is the same on each.
///
/// The default is Vulkan where there is any, and otherwise the portable one. The environment variable
/// `KOMPUTE_BACKEND`, set to `vulkan`, `portable` or `cpu`, forces one where the code does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Reflect)]
#[type_path = "bevy_kompute::backend::choice"]
#[reflect(Clone, Debug, PartialEq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// Vulkan itself. It is the fastest, and alone has extra queues and raw operations.
    Vulkan,
    /// wgpu, and so Metal, DirectX 12, WebGPU, OpenGL or Vulkan. It takes the cargo feature `portable`.
    Portable,
    /// An interpreter, which needs no GPU and finds a kernel's bugs. It takes the cargo feature `cpu`.
    Cpu,
}

impl Backend {
    const ALL: [Self; 3] = [Self::Vulkan, Self::Portable, Self::Cpu];

    /// The back end that `KOMPUTE_BACKEND` names, if it is set.
    pub(crate) fn from_environment() -> Result<Option<Self>> {
        let name = std::env::var_os("KOMPUTE_BACKEND").filter(|name| !name.is_empty());
        name.map(|name| Self::parse(&name.to_string_lossy(), " (from KOMPUTE_BACKEND)")).transpose()
    }

    fn parse(name: &str, origin: &str) -> Result<Self> {
        let is_named = |backend: &Self| backend.to_string().eq_ignore_ascii_case(name.trim());
        Self::ALL.into_iter().find(is_named).ok_or_else(|| Error::NotFound {
            kind: "back end",
            requested: format!("`{name}`{origin}"),
            available: Self::ALL.map(|backend| backend.to_string()).into(),
        })
    }

    /// The error for something that this back end cannot do.
    pub(crate) fn lacks(self, what: impl Into<String>, feature: impl Into<String>) -> Error {
        let remedy = format!("which the {self} back end lacks");
        Error::Unsupported { what: what.into(), feature: feature.into(), remedy }
    }

    /// The error for a shader that naga cannot translate for this back end.
    #[cfg(any(feature = "cpu", feature = "portable"))]
    pub(in crate::backend) fn cannot_translate(self, shader: &str, problem: String) -> Error {
        let feature = "the Vulkan back end".into();
        let remedy = format!("since naga cannot translate it for the {self} back end: {problem}");
        Error::Unsupported { what: shader.into(), feature, remedy }
    }

    pub(in crate::backend) fn not_built(self) -> Error {
        let feature = match self {
            Self::Vulkan => "a target that has Vulkan".into(),
            _ => format!("the cargo feature `{self}`"),
        };
        let (what, remedy) = (format!("the {self} back end"), "which this build lacks".into());
        Error::Unsupported { what, feature, remedy }
    }
}

/// Shows the name that `KOMPUTE_BACKEND` takes.
impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Vulkan => "vulkan",
            Self::Portable => "portable",
            Self::Cpu => "cpu",
        })
    }
}

impl FromStr for Backend {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::parse(name, "")
    }
}
