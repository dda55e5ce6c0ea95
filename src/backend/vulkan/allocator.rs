//! Chooses memory types, and hands out memory through gpu-allocator.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use ash::vk::{self, MemoryPropertyFlags as Flags};
use gpu_allocator::{AllocationError, AllocationSizes, MemoryLocation, vulkan as gpu};

use super::{
    budget::HeapBudgets,
    context::Context,
    physical::{HOST_COHERENT, PhysicalDeviceInfo},
};
use crate::{
    backend::api::{DeviceKind, MemoryBudget, Placement, StatsGuard},
    error::{Error, Result},
    platform::sync::{Mutex, rank},
};

const MIB: u64 = 1 << 20;
/// A multiple of every device's `nonCoherentAtomSize`.
const ATOM: u64 = 256;

pub(super) struct Allocator {
    // Frees its blocks on drop, so it comes before the context.
    inner: Mutex<gpu::Allocator, rank::Allocator>,
    context: Arc<Context>,
    types: Vec<Flags>,
    /// For each memory type, the index and the size of its heap.
    heaps: Vec<(u32, u64)>,
    unified: bool,
    /// Whether an allocation goes to the next heap when one is full. An integrated GPU needs that,
    /// since its device-local heap may have only 256 MiB. A graphics card would be too slow on the
    /// host's memory.
    spills: bool,
    has_budgets: bool,
    has_warned: AtomicBool,
}

impl Allocator {
    pub fn new(context: &Arc<Context>, physical: &PhysicalDeviceInfo) -> Result<Self> {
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
        let heap_size = |heap| physical.memory.memory_heaps[heap as usize].size;
        Ok(Self {
            inner: Mutex::new(inner.map_err(|error| failure(&error))?),
            context: context.clone(),
            types: types.clone().map(|kind| kind.property_flags).collect(),
            heaps: types.map(|kind| (kind.heap_index, heap_size(kind.heap_index))).collect(),
            unified: physical.info.unified_memory,
            spills: physical.info.kind != DeviceKind::Discrete,
            has_budgets: HeapBudgets::are_offered(&physical.info),
            has_warned: AtomicBool::new(false),
        })
    }

    fn budgets(&self) -> HeapBudgets {
        HeapBudgets::read(&self.context, self.has_budgets)
    }

    /// The budget of the heap that tensors go to first.
    pub fn budget(&self) -> Option<MemoryBudget> {
        let &first = choose(&self.types, !0, Placement::Device, self.unified).first()?;
        self.budgets().of(self.heaps[first].0)
    }

    /// Checks the budget after device memory of this type was allocated. Past its budget a driver
    /// may not refuse, but move memory to the host.
    fn warn_if_over_budget(&self, index: usize) {
        if let Some(MemoryBudget { usage, budget }) = self.budgets().of(self.heaps[index].0)
            && usage > budget
            && !self.has_warned.swap(true, Ordering::Relaxed)
        {
            bevy::log::warn!(
                "the process uses {} MiB of GPU memory, over its budget of {} MiB, so the driver may \
                 move tensors to the host's memory, where kernels are slow: see `Manager::memory_report`",
                usage / MIB,
                budget / MIB
            );
        }
    }

    /// Gives `allocate` each type of memory that suits, until it finds room in one. Heaps whose
    /// budget has room come first.
    fn try_types<T>(
        &self,
        requirements: vk::MemoryRequirements,
        placement: Placement,
        mut allocate: impl FnMut(usize) -> Result<Option<T>>,
    ) -> Result<T> {
        let suitable = choose(&self.types, requirements.memory_type_bits, placement, self.unified);
        if suitable.is_empty() {
            return Err(failure(&AllocationError::NoCompatibleMemoryTypeFound));
        }
        let suitable = if self.spills { &suitable } else { &suitable[..1] };
        let mut candidates = one_for_each_heap(suitable, &self.heaps, requirements.size);
        if candidates.len() > 1 {
            let budgets = self.budgets();
            let lacks_room = |it: MemoryBudget| it.available() < requirements.size;
            candidates
                .sort_by_key(|&index| budgets.of(self.heaps[index].0).is_some_and(lacks_room));
        }
        (candidates.into_iter())
            .find_map(|index| allocate(index).transpose())
            .unwrap_or_else(|| Err(self.context.counters.out_of_memory(requirements.size)))
    }

    /// Device memory for one buffer or image alone.
    #[cfg(feature = "render")]
    pub fn dedicated(
        self: &Arc<Self>,
        requirements: vk::MemoryRequirements,
    ) -> Result<(super::context::Owned<vk::DeviceMemory>, StatsGuard)> {
        let memory = self.try_types(requirements, Placement::DeviceOnly, |index| {
            let info = vk::MemoryAllocateInfo::default()
                .allocation_size(requirements.size)
                .memory_type_index(index as u32);
            // SAFETY: the device has this type of memory, and its heap is large enough.
            match unsafe { self.context.raw.allocate_memory(&info, None) } {
                Err(
                    vk::Result::ERROR_OUT_OF_DEVICE_MEMORY | vk::Result::ERROR_OUT_OF_HOST_MEMORY,
                ) => Ok(None),
                made => {
                    self.warn_if_over_budget(index);
                    self.context.take_ownership("vkAllocateMemory", made).map(Some)
                }
            }
        })?;
        Ok((memory, self.context.counters.count(requirements.size, 0)))
    }

    /// Allocates from a shared block, or else with `dedicated_scheme`, which names the buffer or
    /// the image that the memory is for.
    pub fn allocate(
        self: &Arc<Self>,
        label: &str,
        mut requirements: vk::MemoryRequirements,
        placement: Placement,
        dedicated_scheme: gpu::AllocationScheme,
    ) -> Result<Allocation> {
        let linear = matches!(dedicated_scheme, gpu::AllocationScheme::DedicatedBuffer(_));
        let is_download = placement == Placement::Download;
        if is_download {
            requirements.alignment = requirements.alignment.max(ATOM);
        }
        let allocate = |index: usize, allocation_scheme| {
            let (name, location) = (label, MemoryLocation::Unknown);
            let descriptor = gpu::AllocationCreateDesc {
                name,
                requirements: requirements.memory_type_bits(1 << index),
                location,
                linear,
                allocation_scheme,
            };
            let mut inner = self.inner.lock();
            let (capacity, made) = (inner.capacity(), inner.allocate(&descriptor));
            if inner.capacity() > capacity {
                self.warn_if_over_budget(index);
            }
            match made {
                Err(AllocationError::OutOfMemory) => Ok(None),
                // gpu-allocator gives this one only as text.
                Err(AllocationError::Internal(text)) if text.contains("OUT_OF_HOST_MEMORY") => {
                    Ok(None)
                }
                made => made.map(|inner| Some((index, inner))).map_err(|error| failure(&error)),
            }
        };
        let (index, inner) = self.try_types(requirements, placement, |index| {
            match allocate(index, gpu::AllocationScheme::GpuAllocatorManaged)? {
                // A heap with no room for another block may still have room for this much.
                None => allocate(index, dedicated_scheme),
                made => Ok(made),
            }
        })?;
        let wants_map = match placement {
            Placement::Device => self.unified,
            Placement::DeviceOnly => false,
            Placement::Host | Placement::Upload | Placement::Download => true,
        };
        let mapped = is_download || (wants_map && self.types[index].contains(HOST_COHERENT));
        let cached = mapped && self.types[index].contains(Flags::HOST_CACHED);
        Ok(Allocation {
            allocator: self.clone(),
            _stats: self.context.counters.count(inner.size(), 0),
            inner,
            mapped,
            cached,
            is_download,
        })
    }
}

/// The allowed types that fit, the best first. Drivers list faster types first.
fn choose(types: &[Flags], allowed: u32, placement: Placement, unified: bool) -> Vec<usize> {
    let (none, local, cached) = (Flags::empty(), Flags::DEVICE_LOCAL, Flags::HOST_CACHED);
    // Pairs of the flags that a type must have and must not have.
    let preferences: &[(Flags, Flags)] = match placement {
        Placement::Device if unified => {
            &[(local | HOST_COHERENT, none), (local, none), (none, none)]
        }
        Placement::Device | Placement::DeviceOnly => &[(local, none), (none, none)],
        Placement::Host => {
            &[(HOST_COHERENT | cached, none), (HOST_COHERENT, local), (HOST_COHERENT, none)]
        }
        // On some phones the only cached memory is not coherent.
        Placement::Download => &[
            (HOST_COHERENT | cached, none),
            (Flags::HOST_VISIBLE | cached, none),
            (HOST_COHERENT, local),
            (HOST_COHERENT, none),
        ],
        // The part of a card's memory that the host can map is small, and the renderer wants it.
        Placement::Upload => &[(HOST_COHERENT, local), (HOST_COHERENT, none)],
    };
    let special = Flags::PROTECTED | Flags::LAZILY_ALLOCATED | Flags::DEVICE_COHERENT_AMD;
    let fitting = |&(with, without): &(Flags, Flags)| {
        (0..types.len()).filter(move |&index| {
            let flags = types[index];
            allowed & (1 << index) != 0
                && flags.contains(with)
                && !flags.intersects(without | special)
        })
    };
    preferences.iter().flat_map(fitting).collect()
}

/// The first of `types` on each heap that could hold `size` bytes.
fn one_for_each_heap(types: &[usize], heaps: &[(u32, u64)], size: u64) -> Vec<usize> {
    let mut seen = [false; vk::MAX_MEMORY_HEAPS];
    let is_new = |&index: &usize| {
        let (heap, room) = heaps[index];
        room >= size && !std::mem::replace(&mut seen[heap as usize], true)
    };
    types.iter().copied().filter(is_new).collect()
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
    _stats: StatsGuard,
}

impl Allocation {
    /// Makes what the GPU has written to these bytes visible to the host.
    pub fn invalidate(&self, bytes: &std::ops::Range<usize>) {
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
            .map(|placement| choose(types, !0, placement, unified)[0])
    }

    #[test]
    fn a_card_keeps_tensors_in_its_memory_and_downloads_to_cached_memory() {
        let (local, cached) = (Flags::DEVICE_LOCAL, HOST_COHERENT | Flags::HOST_CACHED);
        assert_eq!(
            picks(&[Flags::empty(), local, local | HOST_COHERENT, HOST_COHERENT, cached], false),
            [1, 1, 4, 3]
        );
    }

    #[test]
    fn a_phone_downloads_to_cached_memory_even_if_it_is_not_coherent() {
        let types = [HOST_COHERENT, Flags::HOST_VISIBLE | Flags::HOST_CACHED]
            .map(|flags| flags | Flags::DEVICE_LOCAL);
        assert_eq!(choose(&types, !0, Placement::Download, true)[0], 1);
    }

    #[test]
    fn an_integrated_gpu_goes_on_to_the_hosts_heap() {
        let (local, cached) = (Flags::DEVICE_LOCAL, HOST_COHERENT | Flags::HOST_CACHED);
        let types = choose(
            &[local, HOST_COHERENT, local | HOST_COHERENT, cached],
            !0,
            Placement::Device,
            true,
        );
        let heaps = [(0, 256 * MIB), (1, 8192 * MIB), (2, 256 * MIB), (1, 8192 * MIB)];
        assert_eq!(one_for_each_heap(&types, &heaps, MIB), [2, 0, 1]);
        assert_eq!(one_for_each_heap(&types, &heaps, 300 * MIB), [1]);
    }

    #[test]
    fn a_phone_maps_its_tensors_and_skips_memory_that_needs_flushing() {
        let local = Flags::DEVICE_LOCAL;
        let incoherent = local | Flags::HOST_VISIBLE | Flags::HOST_CACHED;
        let types = [local, incoherent, local | HOST_COHERENT, incoherent | HOST_COHERENT];
        assert_eq!(picks(&types, true), [2, 0, 3, 2]);
    }
}
