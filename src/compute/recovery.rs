//! The loss of a manager's device, and the way back.

use super::{Manager, manager::Maker, scheduler::Workers};
use crate::{
    Error, Result,
    backend::{self, Opened},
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
        scheduler.device.destroy_engine();
        scheduler.fail_waiting();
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
        self.recover_with(|maker| match maker {
            Maker::Own(options) => Ok((backend::open_own(options)?, maker.clone())),
            Maker::Other => Err(Error::Unsupported {
                what: "recovering from a lost device".into(),
                feature: "a device that the manager has made".into(),
                remedy: "which this is not: its owner must make the new one".into(),
            }),
        })
    }

    pub(crate) fn makes_its_device(&self) -> bool {
        matches!(*self.0.maker.lock(), Maker::Own(_))
    }

    /// If the device is lost, moves to the one that `open` gives.
    pub(crate) fn recover_with(
        &self,
        open: impl FnOnce(&Maker) -> Result<(Opened, Maker)>,
    ) -> Result<()> {
        let old = self.scheduler();
        if !old.device.is_lost() {
            return Ok(());
        }
        // Downloads that ended in time belong to the host copies that go to the new device.
        old.wind_up();
        let mut maker = self.0.maker.lock();
        if !self.is_lost() {
            return Ok(());
        }
        let _span = bevy::log::info_span!("kompute_recover").entered();
        let (opened, new_maker) = open(&maker)?;
        let (device, new) = (opened.device.clone(), Workers::start(opened)?);
        let retired = {
            let mut workers = self.0.workers.write();
            self.home().replace_device(device);
            std::mem::replace(&mut *workers, new)
        };
        *maker = new_maker;
        self.home().gather();
        // Its end may run after-hooks, which may call this.
        drop(maker);
        drop(retired);
        Ok(())
    }
}
