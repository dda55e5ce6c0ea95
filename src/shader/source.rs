//! A shader's code, and the settings to compile it with.

use std::{borrow::Cow, fmt, path::PathBuf, sync::Arc};

use super::{Constant, ConstantKey, Element, Layout, language::Language};

/// A shader in WGSL, GLSL, HLSL or SPIR-V, with its entry point, constants and defines.
///
/// Nothing is read or compiled until the source is made into an algorithm, so that is where its
/// errors show.
///
/// ```
/// use bevy_kompute::Source;
///
/// let source = Source::file("shaders/blur.comp").define("RADIUS", 4).constant("SIGMA", 1.5);
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "shader module")]
pub struct Source {
    pub(super) origin: Origin,
    label: Option<String>,
    pub(super) entry_point: Option<String>,
    pub(super) constants: Vec<(ConstantKey, Constant)>,
    pub(super) defines: Vec<(String, Define)>,
    pub(super) imports: Vec<(String, Cow<'static, str>)>,
    pub(super) declared: Vec<Layout>,
    pub(super) bounds_loops: bool,
}

/// The files of an asset source.
pub(crate) trait Files: Send + Sync {
    /// Reads a normalized, `/`-separated path from the root, or from that of a source that it names.
    fn read(&self, path: &str) -> Result<Vec<u8>, String>;

    /// The file name and bytes of the WGSL module with this `#define_import_path`.
    fn module(&self, import_path: &str) -> Option<(String, Vec<u8>)>;
}

/// Where the code comes from.
#[derive(Clone)]
pub(super) enum Origin {
    Text(Language, Cow<'static, str>),
    Spirv(Arc<[u8]>),
    Disk(PathBuf),
    Files(String, Arc<dyn Files>),
}

impl fmt::Debug for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(language, text) => write!(f, "{} bytes of {language:?}", text.len()),
            Self::Spirv(bytes) => write!(f, "{} bytes of SPIR-V", bytes.len()),
            Self::Disk(path) => path.fmt(f),
            Self::Files(path, _) => path.fmt(f),
        }
    }
}

impl Source {
    fn new(origin: Origin) -> Self {
        Self {
            origin,
            label: None,
            entry_point: None,
            constants: Vec::new(),
            defines: Vec::new(),
            imports: Vec::new(),
            declared: Vec::new(),
            bounds_loops: true,
        }
    }

    /// WGSL, which may use `#import` and shader defs as Bevy's shaders do.
    pub fn wgsl(text: impl Into<Cow<'static, str>>) -> Self {
        Self::new(Origin::Text(Language::Wgsl, text.into()))
    }

    /// A GLSL compute shader. Compiling it takes the cargo feature `glsl`.
    pub fn glsl(text: impl Into<Cow<'static, str>>) -> Self {
        Self::new(Origin::Text(Language::Glsl, text.into()))
    }

    /// An HLSL compute shader. Compiling it takes the cargo feature `glsl`.
    pub fn hlsl(text: impl Into<Cow<'static, str>>) -> Self {
        Self::new(Origin::Text(Language::Hlsl, text.into()))
    }

    /// A SPIR-V module in either byte order.
    ///
    /// Its structure is checked, but its code goes to the driver as it is: load only what you would
    /// trust as a native library.
    pub fn spirv(bytes: impl AsRef<[u8]>) -> Self {
        Self::new(Origin::Spirv(bytes.as_ref().into()))
    }

    /// A file whose last extension gives its language: `wgsl`, `comp` or `glsl`, `hlsl` or
    /// `compute`, or `spv`. A `comp` or `glsl` file that holds HLSL is taken as that.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self::new(Origin::Disk(path.into()))
    }

    /// One of the crate's own kernels. naga adds a counter to each loop, since a driver may
    /// optimise on the assumption that every loop ends. These kernels' loops do end, so they go
    /// without it.
    pub(crate) fn built_in(text: impl Into<Cow<'static, str>>) -> Self {
        Self { bounds_loops: false, ..Self::wgsl(text) }
    }

    pub(crate) fn in_files(path: &str, files: Arc<dyn Files>) -> Self {
        Self::new(Origin::Files(path.into(), files))
    }

    /// Keeps the settings, and takes the code from `path` in `files`.
    pub(crate) fn with_origin_in(self, path: &str, files: Arc<dyn Files>) -> Self {
        Self { origin: Origin::Files(path.into(), files), ..self }
    }

    /// Names the shader in errors, timings and graphics debuggers. A file's default is its path.
    pub fn label(mut self, label: impl Into<String>) -> Self {
        self.label = Some(label.into());
        self
    }

    /// Chooses the function to run. The default is the only compute entry point, or else `main`.
    pub fn entry_point(mut self, name: impl Into<String>) -> Self {
        self.entry_point = Some(name.into());
        self
    }

    /// Sets a specialization constant or WGSL `override`, by id or by name.
    pub fn constant(mut self, key: impl Into<ConstantKey>, value: impl Into<Constant>) -> Self {
        self.constants.push((key.into(), value.into()));
        self
    }

    /// Sets the constants with ids 0, 1, 2 and so on.
    pub fn constants(mut self, values: impl IntoIterator<Item: Into<Constant>>) -> Self {
        self.constants.extend((0..).map(ConstantKey::Id).zip(values.into_iter().map(Into::into)));
        self
    }

    /// Sets a WGSL shader def, or a GLSL or HLSL macro.
    pub fn define(mut self, name: impl Into<String>, value: impl Into<Define>) -> Self {
        self.defines.push((name.into(), value.into()));
        self
    }

    /// Supplies the text that `#import name` or `#include "name"` gives, in place of any file.
    pub fn import(mut self, name: impl Into<String>, text: impl Into<Cow<'static, str>>) -> Self {
        self.imports.push((name.into(), text.into()));
        self
    }

    /// Offers a Rust struct, and those inside it, to the shader.
    ///
    /// WGSL takes `Boid` with `#import rust::Boid`, and GLSL or HLSL with `#include <rust/Boid>`.
    /// Compiling fails if a vector in it is not aligned as a shader needs, and says how to pad it.
    pub fn declare<T: Element>(mut self) -> Self {
        self.declared.push(T::layout());
        self
    }

    /// The name that errors show for the shader.
    pub(crate) fn name(&self) -> String {
        self.label.clone().unwrap_or_else(|| match &self.origin {
            Origin::Text(Language::Wgsl, _) => "shader.wgsl".into(),
            Origin::Text(Language::Glsl, _) => "shader.comp".into(),
            Origin::Text(Language::Hlsl, _) => "shader.hlsl".into(),
            Origin::Spirv(_) => "shader.spv".into(),
            Origin::Disk(path) => path.display().to_string(),
            Origin::Files(path, _) => path.clone(),
        })
    }
}

/// The value of a shader def or macro: a `bool`, an integer, or text to put in its place.
///
/// As in Bevy and in C, `#ifdef` asks only whether a name has a value, even if that is `false`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[doc(alias = "shader def", alias = "macro")]
pub struct Define(pub(super) String);

macro_rules! defines {
    ($($ty:ty),*) => {$(
        impl From<$ty> for Define {
            fn from(value: $ty) -> Self {
                Self(value.to_string())
            }
        }
    )*};
}

defines!(bool, i32, u32, &str, String);
