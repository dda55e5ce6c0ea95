// Counts a compute pass that has run to its end. The copies before the pass have carried the count
// from `after` to `before`, so the count also falls short if they did not run.

@group(0) @binding(0) var<storage, read> before: u32;
@group(0) @binding(1) var<storage, read_write> after: u32;

@compute @workgroup_size(1)
fn main() {
    after = before + 1u;
}
