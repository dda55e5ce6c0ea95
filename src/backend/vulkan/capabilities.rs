//! Checks a shader's capabilities and extensions against a device, before the driver sees it.

use ash::vk::SubgroupFeatureFlags as Subgroup;
use rspirv::spirv::Capability;

use super::device::{Origin, VulkanDevice};
use crate::{
    backend::api::{Need, needs},
    error::{Error, Result},
    shader::Module,
};

/// The subgroup operations that a capability stands for.
fn subgroup_operations(capability: Capability) -> Subgroup {
    match capability {
        Capability::GroupNonUniformVote => Subgroup::VOTE,
        Capability::GroupNonUniformArithmetic => Subgroup::ARITHMETIC,
        Capability::GroupNonUniformBallot => Subgroup::BALLOT,
        Capability::GroupNonUniformShuffle => Subgroup::SHUFFLE,
        Capability::GroupNonUniformShuffleRelative => Subgroup::SHUFFLE_RELATIVE,
        Capability::GroupNonUniformClustered => Subgroup::CLUSTERED,
        Capability::GroupNonUniformQuad => Subgroup::QUAD,
        _ => Subgroup::BASIC,
    }
}

/// SPIR-V extensions that Vulkan 1.1 has, or that come with a [`Feature`](crate::Feature).
const KNOWN_EXTENSIONS: [&str; 7] = [
    "SPV_KHR_storage_buffer_storage_class",
    "SPV_KHR_16bit_storage",
    "SPV_KHR_8bit_storage",
    "SPV_KHR_variable_pointers",
    "SPV_KHR_vulkan_memory_model",
    "SPV_KHR_integer_dot_product",
    "SPV_EXT_shader_atomic_float_add",
];

impl VulkanDevice {
    pub(super) fn check_capabilities(&self, module: &Module) -> Result<()> {
        let (info, interface) = (self.info(), &module.interface);
        let unsupported = |feature: String, remedy: String| {
            Err(Error::Unsupported { what: module.label.clone(), feature, remedy })
        };
        let lacking = format!("which {} lacks", info.name);
        let minor = info.vulkan_minor();
        let newest = [(1, 3), (1, 5), (1, 6)][minor.clamp(1, 3) as usize - 1];
        if interface.version > newest {
            let (major, minor) = interface.version;
            let remedy = format!("{lacking}: compile it with `--target-env=vulkan1.1`");
            return unsupported(format!("SPIR-V {major}.{minor}"), remedy);
        }

        let mut has_own_extension = false;
        for name in interface.extensions.iter().filter(|n| !KNOWN_EXTENSIONS.contains(&n.as_str()))
        {
            if (name == "SPV_KHR_non_semantic_info" && minor >= 3)
                || (name == "SPV_EXT_descriptor_indexing" && minor >= 2)
            {
                continue;
            }
            // `SPV_KHR_x` comes with `VK_KHR_x` or `VK_KHR_shader_x`.
            let mut parts = name.splitn(3, '_').skip(1);
            let (vendor, topic) = (parts.next().unwrap_or(""), parts.next().unwrap_or(""));
            let brings = |extension: &&String| {
                extension.starts_with("VK_")
                    && extension.ends_with(topic.trim_start_matches("shader_"))
                    && (extension.contains(vendor) || extension.contains("_shader_"))
            };
            if !self.config.extensions.iter().any(|extension| brings(&extension)) {
                let remedy = info.extensions.iter().find(brings).map_or(lacking, |extension| {
                    self.how_to_ask(&format!("extension(\"{extension}\")"))
                });
                return unsupported(format!("the extension `{name}`"), remedy);
            }
            has_own_extension = true;
        }

        for (capability, need) in needs(module, minor) {
            match need {
                Need::Feature(feature) if !self.has(feature) => {
                    let remedy = if info.features.contains(&feature) {
                        self.how_to_ask(&format!("feature(Feature::{feature:?})"))
                    } else {
                        format!("{lacking}: ask `Manager::has(Feature::{feature:?})` beforehand")
                    };
                    return unsupported(format!("the feature `{feature}`"), remedy);
                }
                Need::Subgroups
                    if !self
                        .physical
                        .subgroup_operations
                        .contains(subgroup_operations(capability)) =>
                {
                    return unsupported(format!("subgroup operations ({capability:?})"), lacking);
                }
                Need::Unknown if !has_own_extension => {
                    let remedy = "which this crate cannot switch on for compute shaders".into();
                    return unsupported(format!("the SPIR-V capability {capability:?}"), remedy);
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Tells the user how to switch something on. `call` is the builder method for that, with its
    /// argument.
    fn how_to_ask(&self, call: &str) -> String {
        let how = match self.config.origin {
            Origin::Standalone => format!("ask with `DeviceOptions::default().{call}`"),
            #[cfg(feature = "render")]
            Origin::Renderer(_) => format!(
                "add `KomputeInitPlugin::default().{call}` before `DefaultPlugins`, with the cargo \
                 feature `raw_vulkan_init`"
            ),
            Origin::External => "make the device with it, and tell `ExternalDevice` so".into(),
        };
        format!("which is not switched on: {how}")
    }
}
