// The multiresolution hash encoding of Müller, Evans, Schied and Keller (2022). Each level is a grid
// with two features at each corner, and a point's features are a blend of its cell's corners.
// Another file of the template defines `input_at(index)` and `parameter_quad(index)`.

const AXES = #{INPUTS}u;
const CORNERS = 1u << AXES;
const LEVELS = #{LEVELS}u;

struct Level {
    cells: u32,
    // Where the level's table starts. An entry is two parameters.
    first_entry: u32,
    // Zero if each corner has an entry of its own, or else the number of entries minus 1.
    hash_mask: u32,
}

struct Cell {
    level: Level,
    origin: vec4u,
    along: vec4f,
}

fn point() -> vec4f {
    let axes = min(vec4u(0u, 1u, 2u, 3u), vec4u(AXES - 1u));
    let values = vec4f(input_at(axes.x), input_at(axes.y), input_at(axes.z), input_at(axes.w));
    return select(vec4f(0.0), saturate(values), vec4u(0u, 1u, 2u, 3u) == axes);
}

fn cell_of(position: vec4f, index: u32) -> Cell {
    var levels = array<Level, LEVELS>(#{LEVEL_TABLE});
    let level = levels[index];
    let scaled = position * f32(level.cells);
    let origin = min(vec4u(scaled), vec4u(level.cells - 1u));
    return Cell(level, origin, scaled - vec4f(origin));
}

fn sides_of(corner: u32) -> vec4u {
    return (vec4u(corner) >> vec4u(0u, 1u, 2u, 3u)) & vec4u(1u);
}

fn entry_of(cell: Cell, corner: u32) -> u32 {
    let at = cell.origin + sides_of(corner);
    let side = cell.level.cells + 1u;
    let own = at.x + side * (at.y + side * (at.z + side * at.w));
    let mixed = at * vec4u(1u, 2654435761u, 805459861u, 3674653429u);
    let hashed = (mixed.x ^ mixed.y ^ mixed.z ^ mixed.w) & cell.level.hash_mask;
    return cell.level.first_entry + select(hashed, own, cell.level.hash_mask == 0u);
}

fn weight_of(cell: Cell, corner: u32) -> f32 {
    let weights = select(1.0 - cell.along, cell.along, sides_of(corner) == vec4u(1u));
    return weights.x * weights.y * weights.z * weights.w;
}

fn level_features(position: vec4f, level: u32) -> vec2f {
    var features = vec2f();
    if level < LEVELS {
        let cell = cell_of(position, level);
        for (var corner = 0u; corner < CORNERS; corner++) {
            let entry = entry_of(cell, corner);
            let pair = parameter_quad(entry / 2u);
            features += weight_of(cell, corner) * select(pair.xy, pair.zw, entry % 2u == 1u);
        }
    }
    return features;
}

fn encoded_quad(vec4_index: u32) -> vec4f {
    let position = point();
    return vec4f(level_features(position, 2u * vec4_index), level_features(position, 2u * vec4_index + 1u));
}
