//! Kernels that are put together from several files.

use std::fmt::Display;

use crate::{DeviceKind, Dispatch, Feature, Manager, Result, Source};

/// WGSL files that share one scope, so that each can call what another defines. An import cannot
/// call back into the shader that imports it.
#[derive(Clone)]
#[must_use]
pub(crate) struct Joined {
    /// Each with its name.
    files: Vec<(&'static str, &'static str)>,
    defines: Vec<(&'static str, String)>,
}

/// A [`Joined`] of one file of `shaders/`.
macro_rules! wgsl {
    ($name:literal) => {
        $crate::kernels::joined::Joined::new(
            $name,
            include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $name, ".wgsl")),
        )
    };
}
pub(crate) use wgsl;

impl Joined {
    pub fn new(name: &'static str, text: &'static str) -> Self {
        Self { files: vec![(name, text)], defines: Vec::new() }
    }

    /// With `Stored`, the type as which this device moves four floats the fastest. Bind those
    /// buffers untyped.
    pub fn with_quads(self, gpu: &Manager) -> Self {
        let is_software = gpu.device().kind == DeviceKind::Software;
        self.and(wgsl!("kernels/quads")).flag("PAIRED", is_software && gpu.has(Feature::Int64))
    }

    pub fn and(mut self, other: Self) -> Self {
        self.files.extend(other.files);
        self.defines.extend(other.defines);
        self
    }

    pub fn define(mut self, name: &'static str, value: impl Display) -> Self {
        self.defines.push((name, value.to_string()));
        self
    }

    /// Sets a name for `#ifdef`, or leaves it unset.
    pub fn flag(self, name: &'static str, is_set: bool) -> Self {
        if is_set { self.define(name, 1) } else { self }
    }

    /// The files as one text, with each `#{NAME}` filled in.
    pub fn text(&self) -> String {
        let text = self.files.iter().map(|file| file.1).collect::<Vec<_>>().join("\n");
        (self.defines.iter())
            .fold(text, |text, (name, value)| text.replace(&format!("#{{{name}}}"), value))
    }

    /// A dispatch of `entry`, which is compiled once for each manager and set of defines.
    pub fn entry(&self, gpu: &Manager, entry: &str) -> Result<Dispatch> {
        let names = self.files.iter().map(|file| file.0).collect::<Vec<_>>().join("+");
        let key = format!("bevy_kompute::{names}::{entry}{:?}", self.defines);
        let algorithm = gpu.shared_algorithm(&key, || {
            let source = Source::built_in(self.text()).label(&names).entry_point(entry);
            (self.defines.iter())
                .fold(source, |source, (name, value)| source.define(*name, value.as_str()))
        })?;
        Ok(Dispatch::new(&algorithm))
    }
}
