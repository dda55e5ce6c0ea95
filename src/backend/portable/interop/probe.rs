//! Finds out whether a pipeline runs at all.
//!
//! Metal allows a kernel that needs many registers fewer invocations than the device's limit, and
//! wgpu neither tells it how many are wanted nor says how many it allows. So before a pipeline's
//! first dispatch, one workgroup runs with a flag set, at which the kernel answers and returns.

use std::{
    ops::Range,
    sync::{Arc, OnceLock, atomic::AtomicBool},
};

use naga::{
    AddressSpace, ArraySize, BinaryOperator, Block, Expression, GlobalVariable, ResourceBinding,
    Scalar, Span, Statement, StorageAccess, Type, TypeInner,
};

use crate::{
    backend::api::{Memory, ResultSink, RunTimes},
    error::{Error, Result},
    shader::Writer,
};

/// A pipeline allows at least one SIMD group, and none on Metal's GPUs is wider than this.
const ALWAYS_ALLOWED: u32 = 64;

/// One pipeline's probe, which `OpenBatch::probe` dispatches, and which receives its own answer.
pub(in crate::backend::portable) struct Probe {
    label: String,
    invocations: u32,
    /// The buffer for the flag and the answer. Its binding follows all others.
    pub memory: Arc<Memory>,
    /// Whether the probing dispatch has been encoded.
    pub is_submitted: AtomicBool,
    has_run: OnceLock<bool>,
}

impl Probe {
    /// Its buffer holds the flag, and then the answer.
    pub const WHOLE: Range<usize> = 0..8;
    /// The word that the kernel clears.
    pub const ANSWER: Range<usize> = 4..8;
    pub const BINDING: wgpu::BindingType = wgpu::BindingType::Buffer {
        ty: wgpu::BufferBindingType::Storage { read_only: false },
        has_dynamic_offset: false,
        min_binding_size: None,
    };

    /// Makes a translated kernel answer a probe at `binding`, if it needs one.
    pub fn add(
        label: &str,
        module: &mut naga::Module,
        binding: usize,
        make_buffer: impl FnOnce(u64) -> Result<Arc<Memory>>,
    ) -> Result<Option<Arc<Self>>> {
        let invocations = module.entry_points[0].workgroup_size.iter().product();
        if invocations <= ALWAYS_ALLOWED {
            return Ok(None);
        }
        answer(module, binding as u32);
        let memory = make_buffer(Self::WHOLE.end as u64)?;
        let (label, (is_submitted, has_run)) = (label.into(), Default::default());
        Ok(Some(Arc::new(Self { label, invocations, memory, is_submitted, has_run })))
    }

    pub fn is_answered(&self) -> bool {
        self.has_run.get().is_some()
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
    let entry = &mut module.entry_points[0].function;
    let mut writer = Writer { function: std::mem::take(entry), ..Writer::default() };
    let (base, zero) = (writer.add(Expression::GlobalVariable(probe)), writer.number(0));
    let [flag, word] = [0, 1].map(|index| writer.add(Expression::AccessIndex { base, index }));
    let flag = writer.add(Expression::Load { pointer: flag });
    let condition = writer.binary(flag, BinaryOperator::NotEqual, zero);
    let accept =
        vec![Statement::Store { pointer: word, value: zero }, Statement::Return { value: None }];
    writer.push(Statement::If { condition, accept: Block::from_vec(accept), reject: Block::new() });
    writer.block.append(&mut writer.function.body);
    *entry = writer.finish();
}
