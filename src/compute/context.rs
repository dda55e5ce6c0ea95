//! What a manager shares with every tensor and algorithm that it has made.
//!
//! Handles point here, and not at a device, so they stay valid when recovery replaces the device.

use std::{
    any::Any,
    fmt,
    sync::{Arc, Weak},
};

use bevy::platform::collections::HashMap;

use crate::{
    backend::{Device, Stats},
    error::{Error, Result},
    plan::HostBuffer,
    platform::sync::{
        Mutex, RwLock,
        thread::{self, ThreadId},
    },
};

pub(crate) struct DeviceContext {
    /// The present device, and the summed statistics of the lost ones that it has replaced.
    current: RwLock<(Arc<Device>, Stats)>,
    /// By address.
    objects: Mutex<HashMap<usize, Weak<dyn DeviceObject>>>,
    /// The recordings of the systems that are running, each with its thread.
    uncommitted: Mutex<Vec<(ThreadId, Weak<dyn UncommittedWork>)>>,
}

/// A tensor's storage or a compiled kernel: something that recovery moves to the next device.
pub(super) trait DeviceObject: Any + Send + Sync {
    fn move_to(&self, device: &Arc<Device>) -> Result<()>;
}

/// Work that a running system has recorded, and that has no place in the order of work yet.
pub(super) trait UncommittedWork: Send + Sync {
    /// Gives it its place. Returns `false` if it cannot, since an operation is halfway through.
    fn commit(&self) -> bool;
}

impl DeviceContext {
    pub fn new(device: Arc<Device>) -> Arc<Self> {
        Arc::new(Self {
            current: RwLock::new((device, Stats::default())),
            objects: Mutex::default(),
            uncommitted: Mutex::default(),
        })
    }

    pub fn device(&self) -> Arc<Device> {
        self.current.read().0.clone()
    }

    pub fn stats(&self) -> Stats {
        let (device, earlier) = &*self.current.read();
        device.stats().after(*earlier)
    }

    /// The object must [unregister](Self::unregister) itself when it is dropped.
    pub(super) fn register<T: DeviceObject>(&self, object: &Arc<T>) {
        self.objects.lock().insert(Arc::as_ptr(object).addr(), Arc::<T>::downgrade(object));
    }

    pub(super) fn unregister<T: DeviceObject>(&self, object: &T) {
        self.objects.lock().remove(&std::ptr::from_ref(object).addr());
    }

    fn all_objects(&self) -> Vec<Arc<dyn DeviceObject>> {
        self.objects.lock().values().filter_map(Weak::upgrade).collect()
    }

    /// The live objects of one type.
    pub(super) fn objects<T: DeviceObject>(&self) -> impl Iterator<Item = Arc<T>> + use<T> {
        let of_type = |object| (object as Arc<dyn Any + Send + Sync>).downcast().ok();
        self.all_objects().into_iter().filter_map(of_type)
    }

    pub(super) fn replace_device(&self, device: Arc<Device>) {
        let mut current = self.current.write();
        let mut earlier = current.0.stats().after(current.1);
        earlier.recoveries += 1;
        let old = std::mem::replace(&mut *current, (device, earlier));
        // Dropping a device takes the back end's locks.
        drop(current);
        drop(old);
    }

    /// Moves every object to the present device, which frees what it had of the last. One that
    /// cannot move tries again when it is next used, and gives its error there.
    pub(super) fn move_objects(&self) {
        let device = self.device();
        for error in self.all_objects().iter().filter_map(|object| object.move_to(&device).err()) {
            bevy::log::warn!("on the new GPU device: {error}");
        }
    }

    /// Notes that this thread is recording `work`, until that is dropped.
    pub(super) fn track_uncommitted(&self, work: Weak<dyn UncommittedWork>) {
        let mut all = self.uncommitted.lock();
        all.retain(|(_, other)| other.strong_count() > 0);
        all.push((thread::current().id(), work));
    }

    /// Commits what the calling system has recorded so far, so that what the system does next, such
    /// as a write or an evaluation, comes after it. Returns whether it could.
    pub(super) fn commit_this_threads_work(&self) -> bool {
        let is_ours = |(thread, work): &&(ThreadId, Weak<_>)| {
            work.strong_count() > 0 && *thread == thread::current().id()
        };
        let ours: Vec<Arc<dyn UncommittedWork>> = self
            .uncommitted
            .lock()
            .iter()
            .filter(is_ours)
            .filter_map(|it| it.1.upgrade())
            .collect();
        ours.iter().filter(|work| !work.commit()).count() == 0
    }

    /// Zeroed memory on the host.
    pub fn host_buffer(&self, len: usize) -> Result<HostBuffer> {
        HostBuffer::zeroed(len).ok_or_else(|| self.out_of_memory(len))
    }

    pub(super) fn out_of_memory(&self, requested: usize) -> Error {
        Error::OutOfMemory { requested: requested as u64, in_use: self.stats().bytes_in_use }
    }
}

impl fmt::Debug for DeviceContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("DeviceContext").field(&self.device().info().name).finish()
    }
}
