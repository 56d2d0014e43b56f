//! The fuzz targets on seeded mutations. `fuzz/run` runs the same ones guided by coverage.

mod baker;
#[allow(dead_code)]
#[path = "../../baking/oracle/distance.rs"]
mod distance;
pub mod forgery;
#[allow(dead_code)]
#[path = "../../terrain/images.rs"]
mod images;
#[allow(dead_code)]
#[path = "../../shapes/random.rs"]
mod random;
pub mod seeds;
mod targets;

use random::Random;

fn mutate(random: &mut Random, bytes: &mut Vec<u8>) {
    let (place, other) = (random.below(bytes.len()), random.below(bytes.len()));
    match random.below(8) {
        0 => bytes[place] = random.below(256) as u8,
        1 | 2 => bytes[place] ^= 1 << random.below(8),
        3 => bytes[place] = bytes[place].wrapping_add(1),
        4 => bytes[place] = bytes[other],
        5 => bytes.insert(place, bytes[other]),
        6 => _ = bytes.remove(place),
        _ => bytes[place] = [0, 0x7f, 0xff, b'9', b'-'][random.below(5)],
    }
}

#[test]
fn every_target_holds_on_its_seeds_and_their_mutants() {
    for (name, check, seeds, mutants) in seeds::TARGETS {
        let (mut read, mut tried) = (0, 0);
        for (number, seed) in (0..).zip(seeds()) {
            assert!(check(&seed), "seed {number} of {name} is refused");
            let random = &mut Random::new(number);
            for _ in 0..mutants {
                let mut mutant = seed.clone();
                for _ in 0..=random.below(2) {
                    mutate(random, &mut mutant);
                }
                let outcome = std::panic::catch_unwind(|| check(&mutant));
                read += usize::from(
                    outcome.unwrap_or_else(|_| panic!("{name}: {}", mutant.escape_ascii())),
                );
                tried += 1;
            }
        }
        assert!(read > tried / 50, "{name}: {read} of {tried} were read");
    }
}
