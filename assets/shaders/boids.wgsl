// Steers each boid by Reynolds's three rules. Edit it while the demo runs.

#import bevy_kompute::neighbors::{neighbors_2d, next_neighbor}
#import rust::{Boid, Rules}

@group(0) @binding(0) var<storage, read> boids: array<Boid>;
@group(0) @binding(1) var<storage, read_write> next: array<Boid>;
var<immediate> rules: Rules;

const SLOWEST = 2.5;
const FASTEST = 4.5;
// The share of its sight that a boid wants to itself.
const ELBOW_ROOM = 0.45;
// A boid in a crush looks at no more than this many others, so that a frame stays short.
const MOST_LOOKS = 400u;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= arrayLength(&boids) {
        return;
    }
    let boid = boids[id.x];
    var offsets = vec2f();
    var velocities = vec2f();
    var push = vec2f();
    var seen = 0.0;
    var near = neighbors_2d(boid.position);
    for (var looks = 0u; looks < MOST_LOOKS && next_neighbor(&near); looks++) {
        let other = boids[near.index];
        let offset = other.position - boid.position;
        let distance = length(offset) / rules.sight;
        if near.index != id.x && distance < 1.0 {
            offsets += offset;
            velocities += other.velocity;
            push -= offset * max(ELBOW_ROOM / max(distance, 0.01) - 1.0, 0.0);
            seen += 1.0;
        }
    }

    var steering = vec2f();
    if seen > 0.0 {
        steering = rules.alignment * (velocities / seen - boid.velocity)
            + rules.cohesion * offsets / seen
            + rules.separation * 10.0 * push;
    }
    let to_lure = rules.lure - boid.position;
    let reach = length(to_lure) / rules.half_size.y;
    steering += rules.pull * 25.0 * to_lure / max(length(to_lure), 0.1) * exp(-4.0 * reach * reach);

    let wanted = boid.velocity + steering * rules.seconds;
    let speed = max(length(wanted), 1e-6);
    let velocity = wanted / speed * clamp(speed, SLOWEST, FASTEST);
    // The world wraps round at its edges.
    let moved = (boid.position + velocity * rules.seconds) / (2.0 * rules.half_size);
    next[id.x] = Boid((moved - round(moved)) * 2.0 * rules.half_size, velocity);
}
