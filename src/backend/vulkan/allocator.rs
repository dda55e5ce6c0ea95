//! Chooses memory types, and hands out memory through gpu-allocator.

use std::sync::Arc;

use ash::vk::{self, MemoryPropertyFlags as Flags};
use gpu_allocator::{AllocationError, AllocationSizes, MemoryLocation, vulkan as gpu};
use parking_lot::Mutex;

use super::{
    context::Context,
    physical::{MAPPED, Physical},
};
use crate::{
    Error, Result,
    backend::{Placement, stats::Counted},
};

const MIB: u64 = 1 << 20;
/// A multiple of every device's `nonCoherentAtomSize`.
const ATOM: u64 = 256;

pub(super) struct Allocator {
    // Frees its blocks on drop, so it comes before the context.
    inner: Mutex<gpu::Allocator>,
    context: Arc<Context>,
    types: Vec<Flags>,
    unified: bool,
}

impl Allocator {
    pub fn new(context: &Arc<Context>, physical: &Physical) -> Result<Self> {
        let inner = gpu::Allocator::new(&gpu::AllocatorCreateDesc {
            instance: context.instance.clone(),
            device: context.raw.clone(),
            physical_device: context.physical,
            debug_settings: Default::default(),
            buffer_device_address: false,
            // Blocks start small, for a game with a few tensors, and double as they fill.
            allocation_sizes: AllocationSizes::new(8 * MIB, 8 * MIB)
                .with_max_device_memblock_size(128 * MIB)
                .with_max_host_memblock_size(64 * MIB),
        });
        let types = physical.memory.memory_types_as_slice().iter();
        Ok(Self {
            inner: Mutex::new(inner.map_err(|error| failure(&error))?),
            context: context.clone(),
            types: types.map(|kind| kind.property_flags).collect(),
            unified: physical.info.unified_memory,
        })
    }

    fn choose(&self, requirements: vk::MemoryRequirements, placement: Placement) -> Result<usize> {
        choose(&self.types, requirements.memory_type_bits, placement, self.unified)
            .ok_or_else(|| failure(&AllocationError::NoCompatibleMemoryTypeFound))
    }

    /// Device memory for one buffer or image alone.
    #[cfg(feature = "render")]
    pub fn dedicated(
        self: &Arc<Self>,
        requirements: vk::MemoryRequirements,
    ) -> Result<(super::context::Owned<vk::DeviceMemory>, Counted)> {
        let (requested, index) =
            (requirements.size, self.choose(requirements, Placement::DeviceOnly)?);
        let info = vk::MemoryAllocateInfo::default()
            .allocation_size(requested)
            .memory_type_index(index as u32);
        // SAFETY: the device has this type of memory.
        match unsafe { self.context.raw.allocate_memory(&info, None) } {
            Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY | vk::Result::ERROR_OUT_OF_HOST_MEMORY) => {
                Err(self.context.counters.out_of_memory(requested))
            }
            made => Ok((
                self.context.own("vkAllocateMemory", made)?,
                self.context.counters.count(requested, 0),
            )),
        }
    }

    /// `alone` names the buffer or the image that the memory is for.
    pub fn allocate(
        self: &Arc<Self>,
        label: &str,
        mut requirements: vk::MemoryRequirements,
        placement: Placement,
        alone: gpu::AllocationScheme,
    ) -> Result<Allocation> {
        let linear = matches!(alone, gpu::AllocationScheme::DedicatedBuffer(_));
        let index = self.choose(requirements, placement)?;
        requirements.memory_type_bits = 1 << index;
        let is_download = placement == Placement::Download;
        if is_download {
            requirements.alignment = requirements.alignment.max(ATOM);
        }
        let allocate = |allocation_scheme| {
            let (name, location) = (label, MemoryLocation::Unknown);
            let wish = gpu::AllocationCreateDesc {
                name,
                requirements,
                location,
                linear,
                allocation_scheme,
            };
            self.inner.lock().allocate(&wish)
        };
        // A device with no room for another block may still have room for this much.
        let allocated = match allocate(gpu::AllocationScheme::GpuAllocatorManaged) {
            Err(AllocationError::OutOfMemory) => allocate(alone),
            allocated => allocated,
        };
        let inner = allocated.map_err(|error| match error {
            AllocationError::OutOfMemory => self.context.counters.out_of_memory(requirements.size),
            other => failure(&other),
        })?;
        let wants_map = match placement {
            Placement::Device => self.unified,
            Placement::DeviceOnly => false,
            Placement::Host | Placement::Upload | Placement::Download => true,
        };
        let mapped = is_download || (wants_map && self.types[index].contains(MAPPED));
        let cached = mapped && self.types[index].contains(Flags::HOST_CACHED);
        Ok(Allocation {
            allocator: self.clone(),
            _counted: self.context.counters.count(inner.size(), 0),
            inner,
            mapped,
            cached,
            is_download,
        })
    }
}

/// The first allowed type that fits best. Drivers list faster types first.
fn choose(types: &[Flags], allowed: u32, placement: Placement, unified: bool) -> Option<usize> {
    let (none, local, cached) = (Flags::empty(), Flags::DEVICE_LOCAL, Flags::HOST_CACHED);
    // Pairs of the flags that a type must have and must not have.
    let wishes: &[(Flags, Flags)] = match placement {
        Placement::Device if unified => &[(local | MAPPED, none), (local, none), (none, none)],
        Placement::Device | Placement::DeviceOnly => &[(local, none), (none, none)],
        Placement::Host => &[(MAPPED | cached, none), (MAPPED, local), (MAPPED, none)],
        // On some phones the only cached memory is not coherent.
        Placement::Download => &[
            (MAPPED | cached, none),
            (Flags::HOST_VISIBLE | cached, none),
            (MAPPED, local),
            (MAPPED, none),
        ],
        // The part of a card's memory that the host can map is small, and the renderer wants it.
        Placement::Upload => &[(MAPPED, local), (MAPPED, none)],
    };
    let special = Flags::PROTECTED | Flags::LAZILY_ALLOCATED | Flags::DEVICE_COHERENT_AMD;
    wishes.iter().find_map(|&(with, without)| {
        (0..types.len()).find(|&index| {
            let flags = types[index];
            allowed & (1 << index) != 0
                && flags.contains(with)
                && !flags.intersects(without | special)
        })
    })
}

fn failure(error: &AllocationError) -> Error {
    Error::Driver { call: "allocating memory", problem: error.to_string() }
}

/// Memory that goes back to the allocator on drop.
pub(super) struct Allocation {
    pub inner: gpu::Allocation,
    /// Whether the host may use the mapping.
    pub mapped: bool,
    /// Whether the host reads the mapping at full speed.
    pub cached: bool,
    is_download: bool,
    allocator: Arc<Allocator>,
    _counted: Counted,
}

impl Allocation {
    /// Makes what the GPU has written to these bytes visible to the host.
    pub fn refresh(&self, bytes: &std::ops::Range<usize>) {
        if !self.is_download {
            return;
        }
        let (start, end) =
            (bytes.start as u64 / ATOM * ATOM, (bytes.end as u64).next_multiple_of(ATOM));
        // SAFETY: the range is mapped and within the allocation, which starts and ends on an atom.
        // The call fails only with no memory left, which the next submit reports.
        let _ = unsafe {
            let range = vk::MappedMemoryRange::default().memory(self.inner.memory());
            let range = range.offset(self.inner.offset() + start).size(end - start);
            self.allocator.context.raw.invalidate_mapped_memory_ranges(&[range])
        };
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        if let Err(error) = self.allocator.inner.lock().free(std::mem::take(&mut self.inner)) {
            bevy::log::error!("{}", failure(&error));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn picks(types: &[Flags], unified: bool) -> [usize; 4] {
        [Placement::Device, Placement::DeviceOnly, Placement::Host, Placement::Upload]
            .map(|placement| choose(types, !0, placement, unified).unwrap())
    }

    #[test]
    fn a_card_keeps_tensors_in_its_memory_and_downloads_to_cached_memory() {
        let (local, cached) = (Flags::DEVICE_LOCAL, MAPPED | Flags::HOST_CACHED);
        assert_eq!(
            picks(&[Flags::empty(), local, local | MAPPED, MAPPED, cached], false),
            [1, 1, 4, 3]
        );
    }

    #[test]
    fn a_phone_downloads_to_cached_memory_even_if_it_is_not_coherent() {
        let types = [MAPPED, Flags::HOST_VISIBLE | Flags::HOST_CACHED]
            .map(|flags| flags | Flags::DEVICE_LOCAL);
        assert_eq!(choose(&types, !0, Placement::Download, true), Some(1));
    }

    #[test]
    fn a_phone_maps_its_tensors_and_skips_memory_that_needs_flushing() {
        let local = Flags::DEVICE_LOCAL;
        let incoherent = local | Flags::HOST_VISIBLE | Flags::HOST_CACHED;
        let types = [local, incoherent, local | MAPPED, incoherent | MAPPED];
        assert_eq!(picks(&types, true), [2, 0, 3, 2]);
    }
}
