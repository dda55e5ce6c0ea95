//! The loss of a manager's device, and the way back.

use super::{DeviceOwner, Manager};
use crate::{
    backend::{self, OpenDevice},
    compute::submit::RunningScheduler,
    error::{Error, Result},
};

impl Manager {
    /// Whether the driver has reset or removed the device. No work runs until the manager has
    /// [recovered](Self::recover).
    pub fn is_lost(&self) -> bool {
        self.current_device().is_lost()
    }

    /// Acts as if the driver had reset the device, so that you can test how a game bears it. On the
    /// engine's device the renderer loses it too, and its `RenderErrorHandler` decides what follows.
    pub fn lose_device(&self) {
        let scheduler = self.scheduler();
        scheduler.device.abandon();
        #[cfg(feature = "render")]
        scheduler.device.destroy_renderer_device();
        scheduler.fail_pending();
    }

    /// Moves to a new device if the present one is lost. In an app, the plugin does it.
    ///
    /// All handles stay valid. Algorithms are built again, and each tensor gets its host copy: what
    /// was last written or downloaded. One with no host copy is zero, and says that its
    /// [contents were lost](crate::Tensor::contents_lost).
    ///
    /// # Errors
    ///
    /// If the manager did not make its device, or no new one can be made yet. It can be tried again.
    pub fn recover(&self) -> Result<()> {
        self.recover_with(|owner| match owner {
            DeviceOwner::Manager(options) => Ok((backend::open_own(options)?, owner.clone())),
            DeviceOwner::External => Err(Error::Unsupported {
                what: "recovering from a lost device".into(),
                feature: "a device that the manager has made".into(),
                remedy: "which this is not: its owner must make the new one".into(),
            }),
        })
    }

    pub(crate) fn makes_its_device(&self) -> bool {
        matches!(*self.0.owner.lock(), DeviceOwner::Manager(_))
    }

    /// If the device is lost, moves to the one that `open` gives.
    pub(crate) fn recover_with(
        &self,
        open: impl FnOnce(&DeviceOwner) -> Result<(OpenDevice, DeviceOwner)>,
    ) -> Result<()> {
        let old = self.scheduler();
        if !old.device.is_lost() {
            return Ok(());
        }
        // Downloads that ended in time belong to the host copies that go to the new device.
        old.drain();
        // Dropping a scheduler may run after-hooks, which may call this. So this one is declared
        // before the lock, and is dropped after it: it is the old one, or a new one that has failed.
        let mut spare;
        let mut owner = self.0.owner.lock();
        if !self.is_lost() {
            return Ok(());
        }
        let _span = bevy::log::info_span!("kompute_recover").entered();
        let (device, new_owner) = open(&owner)?;
        spare = RunningScheduler::new(device)?;
        spare.start()?;
        {
            let mut scheduler = self.0.scheduler.write();
            self.context().replace_device(spare.device.clone());
            std::mem::swap(&mut *scheduler, &mut spare);
        }
        *owner = new_owner;
        self.context().move_objects();
        Ok(())
    }
}
