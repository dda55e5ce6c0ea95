//! The crate's one error type. Every layer may import it.

use std::{fmt, sync::Arc, time::Duration};

/// The result of a call into this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed.
///
/// A refused call changes nothing: tensors keep their data, and the manager stays usable. After
/// [`Error::DeviceLost`] it must [recover](crate::Manager::recover) first.
#[derive(Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no Vulkan loader, driver or suitable device.
    #[error(
        "Vulkan is not available: {reason}. Install your GPU's Vulkan driver, or a software one \
         (on Debian and Ubuntu: `apt install libvulkan1 mesa-vulkan-drivers`)"
    )]
    #[non_exhaustive]
    NoVulkan {
        /// What was missing.
        reason: String,
    },

    /// A device, queue, layer or extension was asked for and is not there.
    #[error("there is no {kind} {requested}; the ones that exist are: {}", list(available))]
    #[non_exhaustive]
    NotFound {
        /// What sort of thing it is, such as `device`.
        kind: &'static str,
        /// The one that was asked for.
        requested: String,
        /// The names of those that are there.
        available: Vec<String>,
    },

    /// A shader's or a model's file cannot be read, decoded or written.
    #[error("{path}: {problem}")]
    #[non_exhaustive]
    File {
        /// The file.
        path: String,
        /// What is wrong.
        problem: String,
    },

    /// A shader does not compile. Lines and columns count from 1, and are 0 where unknown.
    #[error("{}: {problem}", place(file, *line, *column))]
    #[non_exhaustive]
    Compile {
        /// The file, which may be one that the shader imports.
        file: String,
        /// The line.
        line: u32,
        /// The column.
        column: u32,
        /// What is wrong.
        problem: String,
    },

    /// The bytes are not a complete SPIR-V module.
    #[error("{shader}: not valid SPIR-V: {problem}")]
    #[non_exhaustive]
    Spirv {
        /// The shader's label or path.
        shader: String,
        /// What is wrong.
        problem: String,
    },

    /// The shader has no such compute entry point, or several and none was chosen.
    #[error("{shader}: {problem}")]
    #[non_exhaustive]
    EntryPoint {
        /// The shader's label or path.
        shader: String,
        /// What is wrong.
        problem: String,
    },

    /// A binding is missing, extra, misspelt or of the wrong kind.
    #[error("{shader}: {problem}")]
    #[non_exhaustive]
    Binding {
        /// The shader's label or path.
        shader: String,
        /// What is wrong.
        problem: String,
    },

    /// A Rust type and a shader's type differ in memory.
    #[error("{shader}: {problem}")]
    #[non_exhaustive]
    Layout {
        /// The shader's label or path.
        shader: String,
        /// What is wrong.
        problem: String,
    },

    /// The pushed values do not fill the shader's push constants.
    #[error("{shader}: {problem}")]
    #[non_exhaustive]
    Push {
        /// The shader's label or path.
        shader: String,
        /// What is wrong.
        problem: String,
    },

    /// A specialization constant is unknown or missing, or its value does not fit its type.
    #[error("{shader}: {problem}")]
    #[non_exhaustive]
    Constant {
        /// The shader's label or path.
        shader: String,
        /// What is wrong.
        problem: String,
    },

    /// Something needs a feature that the device lacks, or that is switched off.
    #[error("{what} needs {feature}, {remedy}")]
    #[non_exhaustive]
    Unsupported {
        /// What was refused.
        what: String,
        /// The feature's name.
        feature: String,
        /// Why it is not there, or how to ask for it.
        remedy: String,
    },

    /// A limit of the device or of this crate is exceeded.
    #[error("{what}: {requested} is more than the {allowed} that `{limit}` allows")]
    #[non_exhaustive]
    Limit {
        /// What was refused.
        what: String,
        /// The limit's name.
        limit: &'static str,
        /// How much was asked for.
        requested: u64,
        /// How much is allowed.
        allowed: u64,
    },

    /// A tensor or algorithm was given to a manager that did not make it.
    #[error("{what} belongs to another manager: make it with the one that runs this sequence")]
    #[non_exhaustive]
    OtherManager {
        /// What was refused.
        what: String,
    },

    /// A storage tensor was read or downloaded.
    #[error(
        "{tensor} is a storage tensor, which never leaves the GPU, so it cannot be read or \
         downloaded: copy it to a device tensor, or make it with `TensorKind::Device`"
    )]
    #[non_exhaustive]
    StorageOnly {
        /// The tensor's type and label.
        tensor: String,
    },

    /// Two lengths that must agree do not.
    #[error("{what}: the lengths differ: expected {expected}, found {found}")]
    #[non_exhaustive]
    Length {
        /// What was refused.
        what: String,
        /// The length that was needed.
        expected: usize,
        /// The length that was given.
        found: usize,
    },

    /// A range, offset or shape does not fit its tensor.
    #[error("{tensor}: {problem}")]
    #[non_exhaustive]
    Range {
        /// The tensor's type and label.
        tensor: String,
        /// What is wrong.
        problem: String,
    },

    /// An image's size, format or use is not possible.
    #[error("{image}: {problem}")]
    #[non_exhaustive]
    Image {
        /// The image's type and label.
        image: String,
        /// What is wrong.
        problem: String,
    },

    /// A model's data or settings are unusable.
    #[error("{problem}")]
    #[non_exhaustive]
    Data {
        /// What is wrong.
        problem: String,
    },

    /// The device or the host has no room for an allocation.
    #[error("out of memory: {requested} bytes were asked for, and {in_use} are in use")]
    #[non_exhaustive]
    OutOfMemory {
        /// The bytes that were asked for.
        requested: u64,
        /// The bytes that the manager holds.
        in_use: u64,
    },

    /// The wait ended before the work did. The work goes on, and can be waited for again.
    #[error("timed out after {waited:?}: the GPU is still working")]
    #[non_exhaustive]
    Timeout {
        /// How long the wait was.
        waited: Duration,
    },

    /// The driver has reset or removed the device.
    #[error("the GPU device was lost")]
    DeviceLost,

    /// A dispatch or a copy read a tensor whose contents were lost with the device.
    #[error(
        "the contents of {tensor} were lost with the GPU device, since it has no host copy: write \
         it again, or make it with `TensorKind::Device`"
    )]
    #[non_exhaustive]
    ContentsLost {
        /// The tensor's type and label.
        tensor: String,
    },

    /// The CPU back end has found a bug in a kernel.
    #[cfg(feature = "cpu")]
    #[error(transparent)]
    Kernel(Box<bevy_kompute_interpreter::Fault>),

    /// The driver or the system refused a call.
    #[error("{call} failed: {problem}")]
    #[non_exhaustive]
    Driver {
        /// The call.
        call: &'static str,
        /// What is wrong.
        problem: String,
    },

    /// An [`Operation`](crate::Operation) failed for a reason of its own. See [`Error::custom`].
    #[error(transparent)]
    Custom(Arc<dyn std::error::Error + Send + Sync>),
}

impl Error {
    /// Wraps a message or another error, for an [`Operation`](crate::Operation) to return.
    pub fn custom(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Custom(error.into().into())
    }
}

// `unwrap`, `expect` and a failing `main` print the `Debug` form, so that shows the message too.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Fails if `requested` exceeds the limit with that name.
pub(crate) fn within(
    limit: &'static str,
    requested: impl Into<u64>,
    allowed: impl Into<u64>,
    what: impl FnOnce() -> String,
) -> Result<()> {
    let (requested, allowed) = (requested.into(), allowed.into());
    if requested > allowed {
        return Err(Error::Limit { what: what(), limit, requested, allowed });
    }
    Ok(())
}

fn list(names: &[String]) -> String {
    if names.is_empty() { "none".into() } else { names.join(", ") }
}

fn place(file: &str, line: u32, column: u32) -> String {
    match (line, column) {
        (0, _) => file.into(),
        (_, 0) => format!("{file}:{line}"),
        _ => format!("{file}:{line}:{column}"),
    }
}
