// Compiles one SPIR-V compute shader for a real AMD GPU, with none present, and prints the
// compiler's statistics. `isa.py` builds and runs it.
//
// usage: isa SHADER.spv ENTRY GROUP0 GROUP1 GROUP2
// A group lists its bindings: u for uniform, s for storage, or - for none.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vulkan.h>

#define CHECK(call) if (call) { fprintf(stderr, "failed: %s\n", #call); exit(1); }
#define TYPE(name) .sType = VK_STRUCTURE_TYPE_##name

int main(int count, char **words) {
    CHECK(count != 6);
    static uint32_t code[1 << 20];
    FILE *file = fopen(words[1], "rb");
    CHECK(!file);
    size_t size = fread(code, 1, sizeof code, file);

    VkInstance instance;
    VkApplicationInfo application = {TYPE(APPLICATION_INFO), .apiVersion = VK_API_VERSION_1_2};
    CHECK(vkCreateInstance(&(VkInstanceCreateInfo){TYPE(INSTANCE_CREATE_INFO), .pApplicationInfo = &application}, 0, &instance));
    uint32_t found = 8;
    VkPhysicalDevice all[8], radv = 0;
    vkEnumeratePhysicalDevices(instance, &found, all);
    for (uint32_t i = 0; i < found; i++) {
        VkPhysicalDeviceProperties properties;
        vkGetPhysicalDeviceProperties(all[i], &properties);
        if (strstr(properties.deviceName, "RADV")) radv = all[i];
    }
    CHECK(!radv);

    VkDevice device;
    const char *extension = "VK_KHR_pipeline_executable_properties";
    VkPhysicalDevicePipelineExecutablePropertiesFeaturesKHR feature = {
        TYPE(PHYSICAL_DEVICE_PIPELINE_EXECUTABLE_PROPERTIES_FEATURES_KHR), .pipelineExecutableInfo = 1};
    VkDeviceQueueCreateInfo queue = {TYPE(DEVICE_QUEUE_CREATE_INFO), .queueCount = 1, .pQueuePriorities = &(float){1}};
    CHECK(vkCreateDevice(radv, &(VkDeviceCreateInfo){TYPE(DEVICE_CREATE_INFO), &feature, 0, 1, &queue, 0, 0, 1, &extension}, 0, &device));

    VkDescriptorSetLayout groups[3];
    for (int group = 0; group < 3; group++) {
        VkDescriptorSetLayoutBinding bindings[16];
        uint32_t n = 0;
        for (char *kind = words[3 + group]; *kind && *kind != '-' && n < 16; kind++, n++) {
            VkDescriptorType type = *kind == 'u' ? VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER : VK_DESCRIPTOR_TYPE_STORAGE_BUFFER;
            bindings[n] = (VkDescriptorSetLayoutBinding){n, type, 1, VK_SHADER_STAGE_COMPUTE_BIT};
        }
        VkDescriptorSetLayoutCreateInfo info = {TYPE(DESCRIPTOR_SET_LAYOUT_CREATE_INFO), 0, 0, n, bindings};
        CHECK(vkCreateDescriptorSetLayout(device, &info, 0, groups + group));
    }

    VkPipeline pipeline;
    VkComputePipelineCreateInfo info = {
        TYPE(COMPUTE_PIPELINE_CREATE_INFO), .flags = VK_PIPELINE_CREATE_CAPTURE_STATISTICS_BIT_KHR,
        .stage = {TYPE(PIPELINE_SHADER_STAGE_CREATE_INFO), .stage = VK_SHADER_STAGE_COMPUTE_BIT, .pName = words[2]}};
    CHECK(vkCreatePipelineLayout(device, &(VkPipelineLayoutCreateInfo){TYPE(PIPELINE_LAYOUT_CREATE_INFO), 0, 0, 3, groups}, 0, &info.layout));
    CHECK(vkCreateShaderModule(device, &(VkShaderModuleCreateInfo){TYPE(SHADER_MODULE_CREATE_INFO), 0, 0, size, code}, 0, &info.stage.module));
    CHECK(vkCreateComputePipelines(device, 0, 1, &info, 0, &pipeline));

    VkPipelineExecutableStatisticKHR statistics[40];
    for (found = 0; found < 40; found++) statistics[found] = (VkPipelineExecutableStatisticKHR){TYPE(PIPELINE_EXECUTABLE_STATISTIC_KHR)};
    PFN_vkGetPipelineExecutableStatisticsKHR get = (void *)vkGetDeviceProcAddr(device, "vkGetPipelineExecutableStatisticsKHR");
    CHECK(get(device, &(VkPipelineExecutableInfoKHR){TYPE(PIPELINE_EXECUTABLE_INFO_KHR), .pipeline = pipeline}, &found, statistics));
    for (uint32_t i = 0; i < found; i++) printf("%s: %lu\n", statistics[i].name, statistics[i].value.u64);
}
