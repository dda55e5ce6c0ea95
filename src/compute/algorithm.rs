//! Compiled kernels.

use std::{
    any::TypeId,
    fmt,
    ops::Deref,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use bevy::{platform::collections::HashMap, reflect::Reflect};
use smallvec::SmallVec;

use super::{
    context::{DeviceContext, DeviceObject},
    tensor::ElementType,
};
use crate::{
    backend::{Device, Pipeline},
    error::Result,
    platform::sync::{Mutex, RwLock, rank},
    shader::{self, Binding, ConstantInfo, Module, SlotFormat, Source},
};

/// A compiled compute shader. It is a handle, and a component.
///
/// Make one with [`Manager::algorithm`](crate::Manager::algorithm), and start a [`Dispatch`](crate::Dispatch) of it
/// with [`bind`](Self::bind) or [`arg`](Self::arg).
///
/// ```
/// # use bevy_kompute::prelude::*;
/// let gpu = Manager::new()?;
/// let scale = gpu.algorithm(Source::wgsl(
///     "@group(0) @binding(0) var<storage, read_write> values: array<f32>;
///      var<immediate> factor: f32;
///      @compute @workgroup_size(64)
///      fn main(@builtin(global_invocation_id) id: vec3u) {
///          if id.x < arrayLength(&values) { values[id.x] *= factor; }
///      }",
/// ))?;
/// let values = gpu.tensor(&[1.0_f32, 2.0])?;
/// gpu.sequence().dispatch(scale.bind("values", &values).push(3.0_f32))?.download(&values)?.eval()?;
/// assert_eq!(*values.read()?, [3.0, 6.0]);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[doc(alias("pipeline", "kernel", "compute_shader"))]
#[derive(Clone, Reflect)]
#[type_path = "bevy_kompute::compute::algorithm"]
#[reflect(opaque, Clone, Debug)]
pub struct Algorithm(Arc<Shared>);

struct Shared {
    context: Arc<DeviceContext>,
    current: RwLock<Arc<Kernel>, rank::Cache>,
    /// After a hot reload, the last version that fitted all its dispatches.
    fallback: Mutex<Option<Arc<Kernel>>, rank::Cache>,
}

/// One version of an algorithm.
pub(super) struct Kernel {
    context: Arc<DeviceContext>,
    /// Kept, to build the pipeline again on a new device.
    module: Module,
    pipeline: RwLock<Arc<Pipeline>, rank::Cache>,
    /// Whether a dispatch has had to fall back from it.
    pub is_refused: AtomicBool,
    checked: Mutex<Checked>,
    /// The same code for other formats of the images that it names none for.
    variants: Mutex<HashMap<Vec<SlotFormat>, Arc<Self>>, rank::Cache>,
}

/// The Rust types that have been found to fit.
#[derive(Default)]
struct Checked {
    /// Each with the index of its binding.
    elements: Vec<(usize, TypeId)>,
    /// Each list of pushed types, with their offsets.
    pushes: Vec<(Vec<TypeId>, SmallVec<[u32; 4]>)>,
}

impl Algorithm {
    pub(super) fn new(context: &Arc<DeviceContext>, source: &Source) -> Result<Self> {
        let current = RwLock::new(Kernel::compile(context, source)?);
        Ok(Self(Arc::new(Shared { context: context.clone(), current, fallback: Mutex::default() })))
    }

    /// Swaps the shader, for every handle. Recorded sequences follow at their next evaluation.
    ///
    /// # Errors
    ///
    /// As for [`Manager::algorithm`](crate::Manager::algorithm). The old shader then stays.
    pub fn reload(&self, source: Source) -> Result<()> {
        let kernel = Kernel::compile(&self.0.context, &source)?;
        *self.0.current.write() = kernel;
        *self.0.fallback.lock() = None;
        Ok(())
    }

    /// Takes on the shader of `other`, which is of the same manager. An edit that compiles may
    /// still not fit the game's dispatches, and must not end the game, so the old shader is kept.
    pub(crate) fn hot_reload(&self, other: &Self) {
        let (old, new) = (self.kernel(), other.kernel());
        if !old.is_refused.load(Ordering::Relaxed) {
            *self.0.fallback.lock() = Some(old);
        }
        *self.0.current.write() = new;
    }

    pub(super) fn fallback(&self) -> Option<Arc<Kernel>> {
        self.0.fallback.lock().clone()
    }

    /// The source's label, or else its file name.
    pub fn label(&self) -> String {
        self.kernel().label.clone()
    }

    /// The bindings that the shader declares, in order of set and binding.
    pub fn bindings(&self) -> Vec<Binding> {
        self.kernel().interface.bindings.clone()
    }

    /// The specialization constants or overrides that the shader declares.
    pub fn constants(&self) -> Vec<ConstantInfo> {
        self.kernel().interface.constants.clone()
    }

    /// Invocations in a workgroup along each axis, once constants are applied.
    pub fn workgroup_size(&self) -> [u32; 3] {
        self.kernel().interface.workgroup_size
    }

    /// The size of the push constants in bytes.
    pub fn push_bytes(&self) -> usize {
        self.kernel().interface.push.as_ref().map_or(0, |block| block.size() as usize)
    }

    /// No two live algorithms have the same.
    pub(crate) fn id(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    pub(super) fn context(&self) -> &Arc<DeviceContext> {
        &self.0.context
    }

    pub(super) fn kernel(&self) -> Arc<Kernel> {
        self.0.current.read().clone()
    }
}

impl fmt::Debug for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Algorithm").field(&self.label()).finish()
    }
}

impl Deref for Kernel {
    type Target = Module;

    fn deref(&self) -> &Module {
        &self.module
    }
}

impl DeviceObject for Kernel {
    fn move_to(&self, device: &Arc<Device>) -> Result<()> {
        self.pipeline(device).map(drop)
    }
}

impl Drop for Kernel {
    fn drop(&mut self) {
        self.context.unregister(self);
    }
}

#[cfg(test)]
impl DeviceContext {
    /// The code of every algorithm that is alive.
    pub fn modules(&self) -> Vec<Module> {
        self.objects::<Kernel>().map(|kernel| kernel.module.clone()).collect()
    }
}

impl Kernel {
    fn compile(context: &Arc<DeviceContext>, source: &Source) -> Result<Arc<Self>> {
        let _span = bevy::log::info_span!("kompute_compile").entered();
        Self::new(context, shader::compile(source)?)
    }

    pub fn with_formats(&self, formats: Vec<SlotFormat>) -> Result<Arc<Self>> {
        if let Some(known) = self.variants.lock().get(&formats) {
            return Ok(known.clone());
        }
        let made = Self::new(&self.context, self.module.with_formats(&formats)?)?;
        Ok(self.variants.lock().entry(formats).or_insert(made).clone())
    }

    fn new(context: &Arc<DeviceContext>, module: Module) -> Result<Arc<Self>> {
        let pipeline = RwLock::new(context.device().pipeline(&module)?);
        let (is_refused, checked, variants) = Default::default();
        let kernel = Arc::new(Self {
            context: context.clone(),
            module,
            pipeline,
            is_refused,
            checked,
            variants,
        });
        context.register(&kernel);
        Ok(kernel)
    }

    /// The pipeline for `device`, which is built if the last was for a device that is lost.
    pub fn pipeline(&self, device: &Device) -> Result<Arc<Pipeline>> {
        let known = self.pipeline.read().clone();
        if known.is_on(device) {
            return Ok(known);
        }
        device.alive()?;
        device.pipeline(&self.module).inspect(|new| *self.pipeline.write() = new.clone())
    }

    /// Fails unless `element` fits the binding with this index.
    pub fn check_element(&self, index: usize, element: ElementType) -> Result<()> {
        if !self.checked.lock().elements.contains(&(index, element.id)) {
            self.interface.bindings[index].check_element(&self.label, &(element.layout)())?;
            self.checked.lock().elements.push((index, element.id));
        }
        Ok(())
    }

    /// Where values of these types go in the push constants.
    pub fn push_offsets(
        &self,
        types: impl Iterator<Item = ElementType> + Clone,
    ) -> Result<SmallVec<[u32; 4]>> {
        let ids = types.clone().map(|element| element.id);
        let matches = |(known, _): &&(Vec<TypeId>, _)| ids.clone().eq(known.iter().copied());
        if let Some((_, offsets)) = self.checked.lock().pushes.iter().find(matches) {
            return Ok(offsets.clone());
        }
        let layouts: Vec<_> = types.map(|element| (element.layout)()).collect();
        let offsets = SmallVec::from_vec(self.interface.push_offsets(&self.label, &layouts)?);
        self.checked.lock().pushes.push((ids.collect(), offsets.clone()));
        Ok(offsets)
    }
}
