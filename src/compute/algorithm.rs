//! Compiled kernels.

use std::{
    any::TypeId,
    borrow::Cow,
    fmt,
    ops::Deref,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use bevy::{platform::collections::HashMap, reflect::Reflect};
use parking_lot::{Mutex, RwLock};
use smallvec::SmallVec;

use super::{Bindable, Dispatch, Home, resource::ElementType};
use crate::{
    Binding, ConstantInfo, Result, Source,
    backend::{Device, Pipeline},
    shader::{self, Module, SlotFormat},
};

/// A compiled compute shader. It is a handle, and a component.
///
/// Make one with [`Manager::algorithm`](crate::Manager::algorithm), and start a [`Dispatch`] of it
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
#[derive(Clone, Reflect)]
#[type_path = "bevy_kompute::compute::algorithm"]
#[reflect(opaque, Clone, Debug)]
pub struct Algorithm(Arc<Shared>);

struct Shared {
    home: Arc<Home>,
    current: RwLock<Arc<Kernel>>,
    /// After a hot reload, the last version that fitted all its dispatches.
    fallback: Mutex<Option<Arc<Kernel>>>,
}

/// One version of an algorithm.
pub(super) struct Kernel {
    /// Kept, to build the pipeline again on a new device.
    module: Module,
    pipeline: RwLock<Arc<Pipeline>>,
    /// Whether a dispatch has had to fall back from it.
    pub is_refused: AtomicBool,
    checked: Mutex<Checked>,
    /// The same code for other formats of the images that it names none for.
    variants: Mutex<HashMap<Vec<SlotFormat>, Arc<Self>>>,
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
    pub(super) fn new(home: &Arc<Home>, source: &Source) -> Result<Self> {
        let current = RwLock::new(Kernel::compile(home, source)?);
        Ok(Self(Arc::new(Shared { home: home.clone(), current, fallback: Mutex::default() })))
    }

    /// Swaps the shader, for every handle. Recorded sequences follow at their next evaluation.
    ///
    /// # Errors
    ///
    /// As for [`Manager::algorithm`](crate::Manager::algorithm). The old shader then stays.
    pub fn reload(&self, source: Source) -> Result<()> {
        let kernel = Kernel::compile(&self.0.home, &source)?;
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

    /// Starts a dispatch, and gives `resource` to the binding called `name`.
    pub fn bind(&self, name: impl Into<Cow<'static, str>>, resource: &impl Bindable) -> Dispatch {
        Dispatch::new(self).bind(name, resource)
    }

    /// Starts a dispatch, and gives `resource` to the first binding.
    pub fn arg(&self, resource: &impl Bindable) -> Dispatch {
        Dispatch::new(self).arg(resource)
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

    pub(super) fn home(&self) -> &Arc<Home> {
        &self.0.home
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

impl Kernel {
    fn compile(home: &Home, source: &Source) -> Result<Arc<Self>> {
        let _span = bevy::log::info_span!("kompute_compile").entered();
        Self::new(home, shader::compile(source)?)
    }

    pub fn with_formats(&self, home: &Home, formats: Vec<SlotFormat>) -> Result<Arc<Self>> {
        if let Some(known) = self.variants.lock().get(&formats) {
            return Ok(known.clone());
        }
        let made = Self::new(home, self.module.with_formats(&formats)?)?;
        Ok(self.variants.lock().entry(formats).or_insert(made).clone())
    }

    fn new(home: &Home, module: Module) -> Result<Arc<Self>> {
        let pipeline = RwLock::new(home.device().pipeline(&module)?);
        let (is_refused, checked, variants) = Default::default();
        let kernel = Arc::new(Self { module, pipeline, is_refused, checked, variants });
        home.add_kernel(&kernel);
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
        let offsets = SmallVec::from_vec(self.interface.place_pushes(&self.label, &layouts)?);
        self.checked.lock().pushes.push((ids.collect(), offsets.clone()));
        Ok(offsets)
    }
}
