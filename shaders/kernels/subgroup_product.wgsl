// Block products for a software driver, where a load costs as much as dozens of products and shared
// memory is no faster. A workgroup is one subgroup. Each invocation loads one block of each operand,
// and gets the first operand's other blocks from the other lanes, by subgroup shuffles.

const LANES = #{LANES}u;

alias Column = array<mat4x4f, LANES>;

fn from_lane(block: mat4x4f, lane: u32) -> mat4x4f {
    return mat4x4f(
        subgroupShuffle(block[0], lane),
        subgroupShuffle(block[1], lane),
        subgroupShuffle(block[2], lane),
        subgroupShuffle(block[3], lane),
    );
}

// It is unrolled, because a loop would keep the sums in memory.
fn add_products(sums: ptr<function, Column>, of_a: mat4x4f, of_b: mat4x4f) {
    (*sums)[0] += of_b * from_lane(of_a, 0u);
    (*sums)[1] += of_b * from_lane(of_a, 1u);
    (*sums)[2] += of_b * from_lane(of_a, 2u);
    (*sums)[3] += of_b * from_lane(of_a, 3u);
#if LANES == 8
    (*sums)[4] += of_b * from_lane(of_a, 4u);
    (*sums)[5] += of_b * from_lane(of_a, 5u);
    (*sums)[6] += of_b * from_lane(of_a, 6u);
    (*sums)[7] += of_b * from_lane(of_a, 7u);
#endif
}

// Removes the first block and returns it. lavapipe takes seconds to compile a dynamic index instead.
fn pop_front(sums: ptr<function, Column>) -> mat4x4f {
    let all = *sums;
#if LANES == 8
    *sums = Column(all[1], all[2], all[3], all[4], all[5], all[6], all[7], all[7]);
#else
    *sums = Column(all[1], all[2], all[3], all[3]);
#endif
    return all[0];
}
