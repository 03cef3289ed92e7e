//! Plans against brute force, and against cases with known answers.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::{Pipeline, Point, Policy, Profile, Settings, workload};

const BLOCK: u64 = 4096;

/// One read a millisecond.
fn profile(blocks: impl Iterator<Item = u64>, references: usize) -> Profile {
    Pipeline::run(Settings::default(), workload::reads(blocks.take(references))).unwrap()
}

fn looping(blocks: u64) -> Profile {
    profile(workload::looping(blocks), 10_000)
}

fn fleet(profiles: &[Profile]) -> Fleet<'_> {
    Fleet::new(profiles, Policy::Lru, None).unwrap()
}

fn budget(blocks: u64) -> Budget {
    Budget::new(blocks * BLOCK, Some(BLOCK))
}

fn blocks(plan: &Plan) -> Vec<u64> {
    plan.sizes().iter().map(|bytes| (bytes + BLOCK / 2) / BLOCK).collect()
}

/// The least cost of any split of at most `bytes` in whole blocks.
fn brute_force(tenants: &[Tenant], bytes: u64) -> f64 {
    let [first, rest @ ..] = tenants else { return 0.0 };
    let sizes = (first.terms.min_bytes..=first.terms.max_bytes.min(bytes)).step_by(BLOCK as usize);
    sizes.map(|size| first.cost(size) + brute_force(rest, bytes - size)).fold(f64::INFINITY, f64::min)
}

#[test]
fn a_partition_is_as_good_as_brute_force_on_cliffs_plateaus_and_rises() {
    let (template, mut feasible) = (looping(8), 0);
    for seed in 0..400 {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut profiles = vec![template.clone(); rng.random_range(1..=4)];
        for profile in &mut profiles {
            profile.totals.reads.references = rng.random_range(1..1000);
            let (mut miss_ratio, model) = (1.0f64, profile.curves[0].points[0]);
            let point = |blocks| {
                miss_ratio = (miss_ratio * [1.0, 1.0, 1.0, 0.9, 0.3, 1.1][rng.random_range(0..6)]).min(1.0);
                Point { cache_bytes: blocks * BLOCK, miss_ratio, ..model }
            };
            profile.curves[0].points = (1..=10).map(point).collect();
        }
        let (mut fleet, budget) = (fleet(&profiles), budget(rng.random_range(0..24)));
        for Tenant { terms, .. } in &mut fleet.tenants {
            terms.min_bytes = rng.random_range(0..3) * BLOCK;
            terms.max_bytes = terms.min_bytes + rng.random_range(0..16) * BLOCK;
            terms.weight = rng.random_range(0..4).into();
            terms.private_bytes = rng.random_range(0..2) * BLOCK;
        }
        let least = brute_force(&fleet.tenants, budget.bytes);
        let Ok(sizes) = fleet.partition(&budget).map(|plan| plan.sizes()) else {
            assert_eq!(least, f64::INFINITY, "seed {seed}");
            continue;
        };
        let shares = || fleet.tenants.iter().zip(sizes.iter().copied());
        assert!(
            (shares().map(|(tenant, size)| tenant.cost(size)).sum::<f64>() - least).abs() < 1e-12,
            "seed {seed}"
        );
        assert!(
            shares().all(|(t, size)| (t.terms.min_bytes..=t.terms.max_bytes).contains(&size)),
            "seed {seed}"
        );
        assert!(sizes.iter().sum::<u64>() <= budget.bytes, "seed {seed}");
        feasible += 1;
    }
    assert!((300..400).contains(&feasible));
}

#[test]
fn spare_space_goes_by_working_set_up_to_the_maxima_and_none_to_an_idle_volume() {
    let profiles = [looping(10), looping(30), profile(0.., 0)];
    let mut fleet = fleet(&profiles);
    assert_eq!(blocks(&fleet.partition(&budget(120)).unwrap()), [30, 90, 0]);
    assert_eq!(fleet.tenants[1].spare_bytes(90 * BLOCK), 60 * BLOCK);
    let uneven = Budget::new(100_001 * BLOCK, None);
    assert_eq!(fleet.partition(&uneven).unwrap().sizes().iter().sum::<u64>(), uneven.bytes);
    fleet.tenants[1].terms.max_bytes = 50 * BLOCK;
    assert_eq!(blocks(&fleet.partition(&budget(120)).unwrap()), [70, 50, 0]);
    assert_eq!(self::fleet(&profiles[2..]).partition(&budget(8)).unwrap().miss_ratio, None);
}

#[test]
fn loads_are_rates_where_all_have_durations_and_count_a_reference_for_its_bytes() {
    let mut profiles = [looping(10), profile(workload::looping(10), 30_000)];
    let first = |profiles: &[Profile]| {
        let fleet = fleet(profiles);
        (fleet.basis, (fleet.tenants[0].load * 100.0).round())
    };
    assert_eq!(first(&profiles), (Basis::Rate, 50.0));
    profiles[0].duration_ns = None;
    assert_eq!(first(&profiles), (Basis::Count, 25.0));
    assert!(Fleet::new(&profiles, Policy::Lru, Some(Basis::Rate)).is_err());
    profiles[0].block_bytes *= 9;
    assert_eq!(first(&profiles), (Basis::Count, 75.0));
}

#[test]
fn namesakes_are_numbered_and_a_second_block_size_is_no_second_volume() {
    let named = |name: &str, block_bytes| Profile { name: name.into(), block_bytes, ..looping(4) };
    let profiles = [named("sda", 4096), named("sda", 8192), named("sda", 4096), named("sda#1", 4096)];
    let names: Vec<_> = fleet(&profiles).tenants.into_iter().map(|tenant| tenant.name).collect();
    assert_eq!(names, ["sda#2", "sda#3", "sda#1"]);
}

#[test]
fn replanning_crosses_a_cliff_in_bounded_moves_and_then_rests() {
    let profiles = [looping(80), profile(workload::uniform(5000, 1), 10_000)];
    let (fleet, mut sizes) = (fleet(&profiles), vec![0, 100 * BLOCK]);
    let best = blocks(&fleet.partition(&budget(100)).unwrap())[0];
    assert!(best >= 80);
    for expected in [30, 60, best, best] {
        let plan = fleet.repartition(&budget(100), &sizes, 30 * BLOCK + 7).unwrap();
        assert_eq!(blocks(&plan), [expected, 100 - expected]);
        sizes = plan.sizes();
    }
    let content = [looping(10), looping(10)];
    assert_eq!(
        blocks(&self::fleet(&content).repartition(&budget(100), &[10 * BLOCK, 90 * BLOCK], BLOCK).unwrap()),
        [10, 90]
    );
}

/// The example of the AET paper: loops of 2 and 4 blocks, at rates of 1 and 2, need 6 together.
#[test]
fn loops_in_a_shared_cache_occupy_by_rate_until_they_fit() {
    let profiles = [profile(workload::looping(20), 10_000), profile(workload::looping(40), 20_000)];
    let fleet = Fleet::new(&profiles, Policy::Lru, Some(Basis::Count)).unwrap();
    let plans = fleet.shared(&[0, 30 * BLOCK, 60 * BLOCK, 1000 * BLOCK]).unwrap();
    assert_eq!(plans.iter().map(blocks).collect::<Vec<_>>(), [[0, 0], [10, 20], [20, 40], [20, 40]]);
    for (plan, expected) in plans.iter().zip([1.0, 1.0, 0.002, 0.002]) {
        assert!((plan.miss_ratio.unwrap() - expected).abs() < 1e-6, "{plan:?}");
    }
}

#[test]
fn a_volume_that_fits_its_private_tier_leaves_the_shared_one_to_others() {
    let profiles = [looping(20), looping(50)];
    let mut fleet = fleet(&profiles);
    fleet.tenants.iter_mut().for_each(|tenant| tenant.terms.private_bytes = 20 * BLOCK);
    let plan = &fleet.shared(&[30 * BLOCK]).unwrap()[0];
    assert_eq!(blocks(plan), [0, 30]);
    assert!(plan.miss_ratio.unwrap() < 0.004);
}
