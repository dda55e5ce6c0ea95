use bevy_kompute::kernels::Compact;

use super::{HUGE, assert_same, lengths_around, random_words, record, replace, run};
use crate::support::{fetch, gpu, kernel, refused};

fn kept<T: Copy>(values: &[T], keep: &[u32]) -> Vec<T> {
    values.iter().zip(keep).filter(|(_, keep)| **keep != 0).map(|(value, _)| *value).collect()
}

#[test]
fn one_recording_compacts_every_length() {
    let gpu = gpu();
    let [values, output] = [(); 2].map(|()| gpu.zeros::<[u32; 3]>(0).unwrap());
    let (keep, counts) = (gpu.zeros(0).unwrap(), gpu.zeros(5).unwrap());
    let compact = Compact::new(&values, &keep, &output, &counts.view(1..2).unwrap());
    let mut sequence = gpu.sequence();
    sequence.record(compact.indirect(&counts.view(2..).unwrap(), 64)).unwrap();
    for len in lengths_around(&[128, 512, 1408, 4096]).chain([0]) {
        let elements: Vec<[u32; 3]> = bytemuck::cast_slice(&random_words(1, 3 * len)).to_vec();
        let some = random_words(len as u64, len).iter().map(|word| word & 0x8000_0002).collect();
        for flags in [some, vec![0; len], vec![1; len]] {
            replace(&values, &elements);
            replace(&keep, &flags);
            replace(&output, &vec![[7; 3]; len]);
            sequence.eval().unwrap();
            let mut expected = kept(&elements, &flags);
            let count = expected.len() as u32;
            expected.resize(len, [7; 3]);
            assert_same(&fetch(&gpu, &output), &expected);
            assert_eq!(fetch(&gpu, &counts), [0, count, count.div_ceil(64), 1, 1]);
        }
    }
}

#[test]
fn millions_of_elements_are_their_own_flags() {
    let gpu = gpu();
    let words: Vec<_> = random_words(2, HUGE).iter().map(|word| word & 0x0100_0010).collect();
    let values = gpu.tensor(&words).unwrap();
    let (output, count) = (gpu.zeros(HUGE).unwrap(), gpu.zeros(1).unwrap());
    run(&gpu, Compact::new(&values, &values, &output, &count));
    assert_same(&fetch(&gpu, &output)[..fetch(&gpu, &count)[0] as usize], &kept(&words, &words));
}

#[test]
fn the_count_drives_an_indirect_dispatch() {
    let gpu = gpu();
    let values = gpu.tensor(&(0..300).map(|index| index % 3).collect::<Vec<u32>>()).unwrap();
    let [output, count, groups] = [300, 1, 3].map(|len| gpu.zeros::<u32>(len).unwrap());
    let declarations = "@group(0) @binding(0) var<storage, read_write> values: array<u32>;";
    let mark = gpu.algorithm(kernel(declarations, "values[i] += 10u;")).unwrap();
    let compact = Compact::new(&values, &values, &output, &count).indirect(&groups, 64);
    let mut sequence = gpu.sequence();
    sequence.record(compact).unwrap().dispatch(mark.arg(&output).indirect(&groups)).unwrap();
    sequence.eval().unwrap();
    assert_eq!(fetch(&gpu, &output), [[11, 12].repeat(100), vec![10; 56], vec![0; 44]].concat());
}

#[test]
fn compaction_refuses_what_does_not_fit() {
    let gpu = gpu();
    let [values, keep, output, one, three] =
        [4, 4, 4, 1, 3].map(|len| gpu.zeros::<u32>(len).unwrap());
    let compact = |keep, output, count| Compact::new(&values, keep, output, count);
    refused(record(&gpu, compact(&three, &output, &one)), &["`keep`", "expected 4, found 3"]);
    refused(record(&gpu, compact(&keep, &three, &one)), &["output", "expected 4, found 3"]);
    refused(record(&gpu, compact(&keep, &output, &three)), &["count", "expected 1, found 3"]);
    refused(record(&gpu, compact(&keep, &values, &one)), &["`values` and `output` overlap"]);
    refused(record(&gpu, compact(&keep, &keep, &one)), &["`keep` and `output` overlap"]);
    let good = compact(&keep, &output, &one);
    refused(record(&gpu, good.clone().indirect(&one, 64)), &["groups", "expected 3, found 1"]);
    refused(record(&gpu, good.indirect(&three, 0)), &["`per_group` is 0"]);
    let bytes = gpu.zeros::<u8>(4).unwrap();
    refused(record(&gpu, Compact::new(&bytes, &keep, &bytes, &one)), &["u8", "multiple of 4"]);
}
