//! Adds features, extensions and queues to the device that wgpu is about to make.

use std::{ffi::CStr, sync::Arc};

use ash::vk;
use bevy::{log::warn, render::renderer::raw_vulkan_init::RawVulkanInitSettings};
use wgpu::hal::vulkan::{Adapter, CreateDeviceCallbackArgs};

use super::feature_chain;
use crate::{
    backend::{
        api::{DeviceInfo, ExtraCapabilities, Feature, QueueFamily},
        vulkan::{context::c_string, physical::PhysicalDeviceInfo, queue_plan::QueuePlan},
    },
    platform::sync::Mutex,
};

/// What to ask of the renderer's device. What the device lacks is left out.
#[derive(Clone, Debug)]
pub(crate) struct RendererRequest {
    features: Vec<Feature>,
    extensions: Vec<String>,
    /// The number of compute queues, and of transfer queues.
    queues: [u32; 2],
    state: Arc<Mutex<CallbackState>>,
}

/// What the callbacks of one request share.
#[derive(Debug, Default)]
struct CallbackState {
    /// The number of the callback that was added last. The others do nothing.
    latest: u32,
    /// What the latest device was granted.
    granted: ExtraCapabilities,
}

impl RendererRequest {
    pub fn new(features: Vec<Feature>, extensions: Vec<String>, queues: [u32; 2]) -> Self {
        Self { features, extensions, queues, state: Arc::default() }
    }

    pub fn granted(&self) -> ExtraCapabilities {
        self.state.lock().granted.clone()
    }

    /// Puts our callback after all that there are now, so that it can fit in with what they ask for.
    /// Bevy removes none, so those that earlier calls have added do nothing from now on.
    pub fn add_callback(&self, settings: &mut RawVulkanInitSettings) {
        self.state.lock().latest += 1;
        let (request, number) = (self.clone(), self.state.lock().latest);
        // SAFETY: the callback switches nothing off, and adds only what the device supports.
        unsafe {
            settings.add_create_device_callback(move |args, adapter, _| {
                let CallbackState { latest, granted } = &mut *request.state.lock();
                if *latest == number {
                    *granted = request.amend(args, adapter).unwrap_or_default();
                }
            });
        }
    }

    fn amend(
        &self,
        args: &mut CreateDeviceCallbackArgs,
        adapter: &Adapter,
    ) -> Option<ExtraCapabilities> {
        let shared = adapter.shared_instance();
        let (handle, version) = (adapter.raw_physical_device(), shared.instance_api_version());
        // SAFETY: the adapter's handles belong together, and it is alive.
        let physical =
            unsafe { PhysicalDeviceInfo::read(shared.raw_instance(), handle, version) }.ok()??;
        // Queues wait for each other on timelines, which wgpu switches on wherever they exist.
        let counts = if physical.has_timelines { self.queues } else { [0; 2] };
        Some(ExtraCapabilities {
            queues: add_queues(args.queue_create_infos, &physical.info.queue_families, counts),
            features: add_features(args, &physical.info, &self.features, &self.extensions),
        })
    }
}

/// Adds queues after those that wgpu and other plugins have asked for. Returns the family and the
/// index of each.
fn add_queues(
    infos: &mut Vec<vk::DeviceQueueCreateInfo>,
    families: &[QueueFamily],
    [compute, transfer]: [u32; 2],
) -> Vec<(u32, u32)> {
    let Some(main) = infos.first().map(|info| info.queue_family_index) else { return Vec::new() };
    let mut spare = families.to_vec();
    for info in infos.iter() {
        let Some(QueueFamily { count, .. }) = spare.get_mut(info.queue_family_index as usize)
        else {
            continue;
        };
        // Protected queues cannot share an entry with ours.
        *count = if info.flags.is_empty() { count.saturating_sub(info.queue_count) } else { 0 };
    }
    // A plan counts the main queue, which is there already.
    spare[main as usize].count += 1;
    let mut added = Vec::new();
    for (family, _) in QueuePlan::by_role(&spare, main, compute, transfer).queues().skip(1) {
        let known = infos.iter().position(|info| info.queue_family_index == family);
        let index = known.unwrap_or_else(|| {
            let info = vk::DeviceQueueCreateInfo::default().queue_priorities(&[]);
            infos.push(info.queue_family_index(family));
            infos.len() - 1
        });
        let info = &mut infos[index];
        // SAFETY: an entry has a priority for each of its queues.
        let priorities = unsafe {
            std::slice::from_raw_parts(info.p_queue_priorities, info.queue_count as usize)
        };
        added.push((family, info.queue_count));
        // Our queue gets the lowest priority. The list is leaked, since wgpu reads it after the
        // callback has returned.
        *info = info.queue_priorities([priorities, &[0.0]].concat().leak());
    }
    added
}

/// Returns the features that are granted.
fn add_features(
    args: &mut CreateDeviceCallbackArgs,
    info: &DeviceInfo,
    features: &[Feature],
    extensions: &[String],
) -> Vec<Feature> {
    let (mut granted, lacking): (Vec<Feature>, _) =
        features.iter().partition(|feature| info.features.contains(feature));
    for feature in lacking {
        warn!("{} lacks the feature `{feature}`, so it stays off", info.name);
    }
    // Vulkan allows this one only together with the other.
    let memory_model = [Feature::MemoryModel, Feature::MemoryModelDeviceScope];
    if memory_model.iter().any(|feature| granted.contains(feature)) {
        granted.extend(memory_model);
    }
    if granted.contains(&Feature::VariablePointers) {
        granted.push(Feature::StorageVariablePointers);
    }
    let mut names: Vec<&'static CStr> =
        granted.iter().filter_map(|feature| feature.extension(info.vulkan_minor())).collect();
    for name in extensions {
        if info.extensions.contains(name) {
            // wgpu keeps the name for the life of the program.
            names.push(Box::leak(c_string(name).into_boxed_c_str()));
        } else {
            warn!("{} lacks the extension `{name}`; it has {:?}", info.name, info.extensions);
        }
    }
    for name in names {
        if !args.extensions.contains(&name) {
            args.extensions.push(name);
        }
    }
    feature_chain::switch_on(args, &granted);
    granted
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn our_queues_come_after_another_plugins_and_leave_their_priorities() {
        let family = |count, graphics, compute| QueueFamily {
            count,
            graphics,
            compute,
            transfer: true,
            timestamps: true,
        };
        let info = |family, priorities: &'static [f32]| {
            let info = vk::DeviceQueueCreateInfo::default().queue_family_index(family);
            info.queue_priorities(priorities)
        };
        let card = [family(16, true, true), family(1, false, false), family(3, false, true)];
        let mut infos = vec![info(0, &[1.0]), info(2, &[0.5]), info(1, &[0.5])];
        assert_eq!(add_queues(&mut infos, &card, [9, 1]), [(2, 1), (2, 2)]);
        assert_eq!(infos.iter().map(|info| info.queue_count).collect::<Vec<_>>(), [1, 3, 1]);
        // SAFETY: it has three queues.
        assert_eq!(unsafe { *infos[1].p_queue_priorities.cast::<[f32; 3]>() }, [0.5, 0.0, 0.0]);

        let (phone, mut infos) = ([family(3, true, true)], vec![info(0, &[1.0, 1.0])]);
        assert_eq!(add_queues(&mut infos, &phone, [2, 1]), [(0, 2)]);
    }
}
