//! Finds out whether a pipeline runs at all.
//!
//! Metal allows a kernel that needs many registers fewer invocations than the device's limit, and
//! wgpu neither tells it how many are wanted nor says how many it allows. So before a pipeline's
//! first dispatch, one workgroup runs with a flag set, at which the kernel answers and returns.

use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicBool, Ordering},
};

use naga::{
    AddressSpace, ArraySize, BinaryOperator, Block, Expression, GlobalVariable, Literal,
    ResourceBinding, Scalar, Span, Statement, StorageAccess, Type, TypeInner,
};

use crate::{
    backend::{
        Memory, Region, ResultSink, RunTimes,
        portable::{Device, batch::Batch},
    },
    error::{Error, Result},
    shader::emit,
};

/// A pipeline allows at least one SIMD group, and none on Metal's GPUs is wider than this.
const ALWAYS_ALLOWED: u32 = 64;
/// The flag, and a word that the kernel clears.
const BYTES: usize = 8;

pub(in crate::backend::portable) struct Probe {
    label: String,
    invocations: u32,
    /// Its binding follows all others.
    pub memory: Arc<Memory>,
    is_submitted: AtomicBool,
    has_run: OnceLock<bool>,
}

impl Probe {
    pub const BINDING: wgpu::BindingType = wgpu::BindingType::Buffer {
        ty: wgpu::BufferBindingType::Storage { read_only: false },
        has_dynamic_offset: false,
        min_binding_size: None,
    };

    /// Makes a translated kernel answer a probe at `binding`, if it needs one.
    pub fn add(
        device: &Device,
        label: &str,
        module: &mut naga::Module,
        binding: usize,
    ) -> Result<Option<Arc<Self>>> {
        let invocations = module.entry_points[0].workgroup_size.iter().product();
        if !device.workarounds.probes_pipelines || invocations <= ALWAYS_ALLOWED {
            return Ok(None);
        }
        answer(module, binding as u32);
        let memory =
            device.make_buffer("probe", BYTES as u64, wgpu::BufferUsages::STORAGE, false)?;
        let (label, (is_submitted, has_run)) = (label.into(), Default::default());
        Ok(Some(Arc::new(Self { label, invocations, memory, is_submitted, has_run })))
    }

    /// Fails once the pipeline is known not to run.
    pub fn check(&self) -> Result<()> {
        if self.has_run.get() != Some(&false) {
            return Ok(());
        }
        Err(Error::Unsupported {
            what: self.label.clone(),
            feature: format!("{} invocations in a workgroup", self.invocations),
            remedy: "which Metal does not allow a kernel that uses this many registers \
                     (`maxTotalThreadsPerThreadgroup`): make the workgroup smaller"
                .into(),
        })
    }
}

impl ResultSink for Probe {
    fn receive(&self, _: usize, _: usize, answer: &[u8]) {
        let _ = self.has_run.set(answer == [0; 4]);
    }

    fn finish(&self, _: Result<RunTimes>) {}
}

impl Batch {
    /// Makes the current run fail if the probe's pipeline does not run. The first time, it calls
    /// `dispatch_one` to dispatch one workgroup.
    pub fn probe(
        &mut self,
        probe: &Arc<Probe>,
        dispatch_one: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if probe.has_run.get().is_some() {
            return probe.check();
        }
        if !probe.is_submitted.swap(true, Ordering::Relaxed) {
            let (whole, sink) =
                (Region::new(&probe.memory, 0..BYTES), probe.clone() as Arc<dyn ResultSink>);
            self.fill(&whole, 1);
            let sent = dispatch_one(self)
                .and_then(|()| self.download(&Region::new(&probe.memory, 4..BYTES), &sink, 0));
            self.fill(&whole, 0);
            probe.is_submitted.store(sent.is_ok(), Ordering::Relaxed);
            sent?;
        }
        if !self.probes.iter().any(|known| Arc::ptr_eq(known, probe)) {
            self.probes.push(probe.clone());
        }
        Ok(())
    }
}

/// Starts the entry point with `if probe[0] != 0 { probe[1] = 0; return; }`.
fn answer(module: &mut naga::Module, binding: u32) {
    let mut insert = |inner| module.types.insert(Type { name: None, inner }, Span::UNDEFINED);
    let (base, two) =
        (insert(TypeInner::Scalar(Scalar::U32)), std::num::NonZero::<u32>::MIN.saturating_add(1));
    let probe = GlobalVariable {
        name: Some("probe".into()),
        space: AddressSpace::Storage { access: StorageAccess::LOAD | StorageAccess::STORE },
        binding: Some(ResourceBinding { group: 0, binding }),
        ty: insert(TypeInner::Array { base, size: ArraySize::Constant(two), stride: 4 }),
        init: None,
        memory_decorations: Default::default(),
    };
    let probe = module.global_variables.append(probe, Span::UNDEFINED);
    let (function, mut body) = (&mut module.entry_points[0].function, Block::new());
    let mut add = |expression| emit(function, &mut body, expression);
    let (base, zero) =
        (add(Expression::GlobalVariable(probe)), add(Expression::Literal(Literal::U32(0))));
    let [flag, word] = [0, 1].map(|index| add(Expression::AccessIndex { base, index }));
    let left = add(Expression::Load { pointer: flag });
    let condition = add(Expression::Binary { op: BinaryOperator::NotEqual, left, right: zero });
    let accept =
        vec![Statement::Store { pointer: word, value: zero }, Statement::Return { value: None }];
    let (accept, reject) = (Block::from_vec(accept), Block::new());
    body.push(Statement::If { condition, accept, reject }, Span::UNDEFINED);
    body.append(&mut function.body);
    function.body = body;
}
