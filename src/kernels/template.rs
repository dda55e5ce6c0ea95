//! The one way to build a built-in kernel: from WGSL files, shader defs and Rust structs.

use std::{any::type_name, fmt::Display};

use super::profile::{DeviceProfile, Tiling};
use crate::{
    compute::{Algorithm, Dispatch, Manager},
    error::Result,
    shader::{Element, Source},
};

/// WGSL files, and the values to compile them with.
///
/// The files are concatenated, so each can call what another defines. That is how a kernel takes a
/// variant or an epilogue: an `#import` could not call back into the shader that imports it.
///
/// A constant or a struct that both languages need is written once, in Rust. The WGSL gets it through
/// [`define`](Self::define) or [`declare`](Self::declare).
#[derive(Clone)]
#[must_use]
pub(crate) struct Template {
    /// Each file's path within `shaders/`, and its text.
    files: Vec<(&'static str, &'static str)>,
    defines: Vec<(&'static str, String)>,
    /// Each struct's name, and the function that declares it.
    structs: Vec<(&'static str, fn(Source) -> Source)>,
}

/// The [`Template`] of one file of `shaders/`, such as `wgsl!("kernels/reduce")`.
macro_rules! wgsl {
    ($path:literal) => {
        $crate::kernels::template::Template::new(
            $path,
            include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $path, ".wgsl")),
        )
    };
}
pub(crate) use wgsl;

impl Template {
    /// A template of one file. `path` stands for `text` in the key of the compiled kernel.
    pub fn new(path: &'static str, text: &'static str) -> Self {
        Self { files: vec![(path, text)], defines: Vec::new(), structs: Vec::new() }
    }

    /// Appends the files of `other`, with its shader defs and structs.
    pub fn include(mut self, other: Self) -> Self {
        self.files.extend(other.files);
        self.defines.extend(other.defines);
        self.structs.extend(other.structs);
        self
    }

    /// Sets the shader def `#{name}`. The value may be any WGSL, such as a type or generated code.
    pub fn define(mut self, name: &'static str, value: impl Display) -> Self {
        self.defines.push((name, value.to_string()));
        self
    }

    /// Makes `#ifdef name` true if `is_set`.
    pub fn flag(self, name: &'static str, is_set: bool) -> Self {
        if is_set { self.define(name, 1) } else { self }
    }

    /// Lets the files take the struct `T` with `#import rust::T`.
    pub fn declare<T: Element>(mut self) -> Self {
        self.structs.push((type_name::<T>(), Source::declare::<T>));
        self
    }

    /// Includes `PackedVec4`, the type as which the device moves four floats the fastest. Bind a
    /// buffer of that type [untyped](crate::Tensor::untyped).
    pub fn include_packed_vec4(self, profile: &DeviceProfile) -> Self {
        self.include(wgsl!("kernels/packed_vec4")).flag("PACK_AS_U64", profile.packs_floats_as_u64)
    }

    /// The kernel that starts at `entry_point`, which is also its label in errors and debuggers.
    ///
    /// A manager compiles it once. The key has everything that the code depends on, so several
    /// variants of one kernel can live side by side.
    pub fn algorithm(&self, gpu: &Manager, entry_point: &str) -> Result<Algorithm> {
        let paths = self.files.iter().map(|file| file.0);
        let names: Vec<_> = paths.chain(self.structs.iter().map(|declared| declared.0)).collect();
        let key = format!("bevy_kompute::{entry_point} {} {:?}", names.join(" "), self.defines);
        gpu.shared_algorithm(&key, || {
            let mut source = Source::built_in(self.concatenated());
            for (name, value) in &self.defines {
                source = source.define(*name, value.as_str());
            }
            for (_, declare) in &self.structs {
                source = declare(source);
            }
            source.entry_point(entry_point).label(entry_point)
        })
    }

    /// A dispatch of [that kernel](Self::algorithm), with no bindings and no extent yet.
    pub fn dispatch(&self, gpu: &Manager, entry_point: &str) -> Result<Dispatch> {
        Ok(Dispatch::new(&self.algorithm(gpu, entry_point)?))
    }

    /// A dispatch that covers `len` elements, which `tiling.wgsl` divides as `tiling` says.
    pub fn dispatch_tiled(
        self,
        gpu: &Manager,
        entry_point: &str,
        tiling: Tiling,
        len: usize,
    ) -> Result<Dispatch> {
        let template = (self.include(wgsl!("kernels/tiling")))
            .define("WORKGROUP", tiling.workgroup)
            .define("ITEMS", tiling.items);
        Ok(template.dispatch(gpu, entry_point)?.over_folded(len.div_ceil(tiling.items)))
    }

    /// A [tiled dispatch](Self::dispatch_tiled) with one invocation for each of `len` elements.
    pub fn dispatch_each(self, gpu: &Manager, entry_point: &str, len: usize) -> Result<Dispatch> {
        self.dispatch_tiled(gpu, entry_point, Tiling::ELEMENTWISE, len)
    }

    /// The files as one text with each `#{NAME}` filled in, for a shader that the user compiles. The
    /// text has neither the flags nor the structs, so its files must not need any.
    #[cfg(feature = "learn")]
    pub fn to_text(&self) -> String {
        (self.defines.iter().rev()).fold(self.concatenated(), |text, (name, value)| {
            text.replace(&format!("#{{{name}}}"), value)
        })
    }

    fn concatenated(&self) -> String {
        self.files.iter().map(|file| file.1).collect::<Vec<_>>().join("\n")
    }
}
