//! The recording methods that `Sequence`, `FrameSequence` and `Recorder` all have.

use super::recorder::Recorder;

/// They call the type's own `add`, which takes an operation and whether it may have hooks.
macro_rules! shorthands {
    () => {
        /// Records an operation.
        ///
        /// # Errors
        ///
        /// If the operation fails to record. None of it is then kept.
        pub fn record(
            &mut self,
            operation: impl $crate::compute::Operation,
        ) -> $crate::error::Result<&mut Self> {
            self.add(operation, true).map(|()| self)
        }

        /// Records a run of an algorithm.
        ///
        /// # Errors
        ///
        /// If its bindings or push constants do not fit the shader, or it passes a limit.
        pub fn dispatch(
            &mut self,
            dispatch: $crate::compute::Dispatch,
        ) -> $crate::error::Result<&mut Self> {
            self.add(dispatch, false).map(|()| self)
        }

        /// Records a [copy](crate::ops::CopyElements) between tensors, views or images.
        ///
        /// # Errors
        ///
        /// If their lengths differ, or they overlap.
        pub fn copy<E: $crate::compute::Elements>(
            &mut self,
            from: &E,
            to: &impl $crate::compute::Elements<Element = E::Element>,
        ) -> $crate::error::Result<&mut Self> {
            self.add($crate::compute::ops::CopyElements::new(from, to), false).map(|()| self)
        }

        /// Records a [`Fill`](crate::ops::Fill).
        ///
        /// # Errors
        ///
        /// If the tensor belongs to another manager.
        pub fn fill<E: $crate::compute::Elements>(
            &mut self,
            to: &E,
            value: E::Element,
        ) -> $crate::error::Result<&mut Self> {
            self.add($crate::compute::ops::Fill::new(to, value), false).map(|()| self)
        }

        /// Records an [`Upload`](crate::ops::Upload). Writes upload themselves, so it is seldom needed.
        ///
        /// # Errors
        ///
        /// If the tensor belongs to another manager.
        #[doc(alias("staging", "sync_device"))]
        pub fn upload(
            &mut self,
            tensor: &impl $crate::compute::Elements,
        ) -> $crate::error::Result<&mut Self> {
            self.add($crate::compute::ops::Upload::new(tensor), false).map(|()| self)
        }

        /// Records a [`Download`](crate::ops::Download).
        ///
        /// # Errors
        ///
        /// If it is a storage tensor, or belongs to another manager.
        #[doc(alias("readback", "read_back", "sync_local"))]
        pub fn download(
            &mut self,
            tensor: &impl $crate::compute::Elements,
        ) -> $crate::error::Result<&mut Self> {
            self.add($crate::compute::ops::Download::new(tensor), false).map(|()| self)
        }
    };
}
pub(crate) use shorthands;

impl<'a> Recorder<'a> {
    shorthands!();
}
