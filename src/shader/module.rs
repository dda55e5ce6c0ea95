//! A compiled shader, in the forms that the back ends take.

use std::sync::Arc;

use wgpu_types::TextureFormat;

use super::{
    Binding, BindingKind, Interface, Scalar,
    ir::Ir,
    spirv::{self, Program},
};
use crate::error::Result;

/// A compiled shader: SPIR-V with one entry point, and its interface.
#[derive(Clone, Debug)]
pub(crate) struct Module {
    pub label: String,
    pub words: Vec<u32>,
    pub entry_point: String,
    /// Each constant that was set, by id. `words` has the same values as its defaults.
    pub specialization: Vec<(u32, Vec<u8>)>,
    pub interface: Interface,
    /// The IR that `words` were written from, if the source is WGSL.
    pub wgsl: Option<Arc<Ir>>,
    /// Whether its loops need a counter that makes them end.
    #[cfg_attr(
        not(feature = "portable"),
        expect(dead_code, reason = "the words have the counters")
    )]
    pub bounds_loops: bool,
}

/// A format for the image at a set and binding.
pub(crate) type SlotFormat = ((u32, u32), TextureFormat);

impl Module {
    /// Marks as open the storage images whose source names no format. HLSL's compilers guess a
    /// 32-bit format for those, which `has_guesses` says.
    ///
    /// Returns a default format, which every device supports, for each that has no format at all.
    pub(super) fn open_images(&mut self, has_guesses: bool) -> Vec<SlotFormat> {
        use TextureFormat::*;
        let mut defaults = Vec::new();
        for binding in &mut self.interface.bindings {
            let Some(image) =
                binding.image.as_mut().filter(|_| binding.kind == BindingKind::StorageImage)
            else {
                continue;
            };
            let guesses = match image.scalar {
                Scalar::F32 => [R32Float, Rg32Float, Rgba32Float],
                Scalar::U32 => [R32Uint, Rg32Uint, Rgba32Uint],
                Scalar::I32 => [R32Sint, Rg32Sint, Rgba32Sint],
                _ => continue,
            };
            image.is_open = image.format.is_none_or(|it| has_guesses && guesses.contains(&it));
            defaults.extend(
                image.format.is_none().then_some(((binding.set, binding.index), guesses[0])),
            );
        }
        defaults
    }

    /// A copy of the module in which its open images have these formats.
    pub fn with_formats(&self, formats: &[SlotFormat]) -> Result<Self> {
        self.clone().finish(Program::from_words(&self.label, &self.words)?, formats)
    }

    /// Gives the images these formats, and takes the words from `program`.
    pub(super) fn finish(mut self, mut program: Program, formats: &[SlotFormat]) -> Result<Self> {
        for binding in &mut self.interface.bindings {
            let given = formats.iter().find(|(slot, _)| *slot == (binding.set, binding.index));
            if let Some((image, &(_, format))) = binding.image.as_mut().zip(given) {
                image.format = Some(format);
            }
        }
        if !formats.is_empty() {
            let open = self.open_formats();
            // Images of different formats cannot go to one function, so they are then left with no
            // format. Some Vulkan devices accept that, and for naga the function is copied for each
            // image.
            if !program.set_formats(&open) {
                program.set_formats(&Vec::from_iter(open.iter().map(|it| (it.0, None))));
            }
            self.interface.capabilities = spirv::capabilities(&program)?;
        }
        Ok(Self { words: program.words(), ..self })
    }

    /// The set and binding of each open image, with the format that it has in this module.
    fn open_formats(&self) -> Vec<((u32, u32), Option<TextureFormat>)> {
        let open = |binding: &Binding| {
            let image = binding.image.filter(|image| image.is_open)?;
            Some(((binding.set, binding.index), image.format))
        };
        self.interface.bindings.iter().filter_map(open).collect()
    }

    /// Whether the shader declares the built-in number of workgroups.
    pub fn reads_group_count(&self) -> bool {
        use rspirv::spirv::{BuiltIn, Decoration, Op};
        let opcode = 4 << 16 | Op::Decorate as u32;
        let decoration = [Decoration::BuiltIn as u32, BuiltIn::NumWorkgroups as u32];
        self.words.windows(4).any(|words| words[0] == opcode && words[2..] == decoration)
    }
}

#[cfg(any(feature = "cpu", feature = "portable"))]
impl Module {
    /// The module as naga's IR. The error says what naga cannot translate.
    pub fn ir(&self) -> Result<Arc<Ir>, String> {
        if let Some(ir) = &self.wgsl {
            return Ok(ir.clone());
        }
        let mut bindings = self.interface.bindings.iter();
        if let Some(both) = bindings.find(|it| it.kind() == BindingKind::CombinedImageSampler) {
            return Err(format!("`{}` is a {}, so bind the two apart", both.name(), both.kind()));
        }
        let mut program =
            Program::from_words(&self.label, &self.words).map_err(|error| error.to_string())?;
        let formats = self.open_formats();
        if !formats.is_empty() {
            program.set_formats(&formats);
        }
        let mut module = super::workarounds::naga_spv_in::parse(program, &self.interface)?;
        super::ir::validate(&module)?;
        naga::compact::compact(&mut module, naga::compact::KeepUnused::No);
        Ok(Arc::new(Ir { module, lines: Vec::new() }))
    }

    /// The place of a binding among a dispatch's arguments, unless the entry point does not use it.
    pub fn argument_of(
        &self,
        naga::ResourceBinding { group, binding }: naga::ResourceBinding,
    ) -> Option<usize> {
        let mut used = self.interface.bindings.iter().filter(|it| it.is_used());
        used.position(|it| (it.set(), it.index()) == (group, binding))
    }
}
