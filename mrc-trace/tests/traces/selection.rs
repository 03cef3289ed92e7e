//! Several files, and parts of them.

use mrc_trace::{Grouping, Moment, Options};

use crate::{Collected, assert_refused, input, options, read_all, read_with, sample, sample_text};

const SECOND: u64 = 1_000_000_000;

fn twice(format: &str, names: [&str; 2], grouping: Grouping) -> Collected {
    let files = names.map(|name| input(name, sample(format).0));
    read_all(files.into(), &options(|o| o.grouping = grouping)).unwrap()
}

#[test]
fn files_share_a_volume_only_where_their_rows_name_it_or_the_user_says_so() {
    let names = ["x/a.csv.zst", "b.1"];
    for (format, grouping, expected) in [
        ("msr", Grouping::ByName, &["web_2"][..]),
        ("msr", Grouping::Separate, &["a:web_2", "b.1:web_2"]),
        ("arc", Grouping::ByName, &["a", "b.1"]),
        ("arc", Grouping::Concatenated, &["a"]),
        ("spc", Grouping::ByName, &["a:1", "b.1:1"]),
        ("spc", Grouping::Concatenated, &["1"]),
    ] {
        let found = twice(format, names, grouping);
        assert_eq!((&found.names()[..], found.requests.len()), (expected, 12), "{format}, {grouping:?}");
    }
    assert_eq!(twice("arc", ["x/a.lis", "y/a.lis"], Grouping::ByName).names(), ["x/a.lis", "y/a.lis"]);
    assert_eq!(twice("arc", ["a", "a"], Grouping::ByName).names(), ["a", "a#2"]);
    twice("msr", names, Grouping::ByName).assert_warned("b.1: time runs back");
}

#[test]
fn joining_files_by_a_volumes_name_is_said_unless_they_are_known_to_be_parts() {
    let warns = |format, names, grouping| {
        twice(format, names, grouping).summary.warnings.iter().any(|warning| warning.contains("--separate"))
    };
    assert!(warns("msr", ["sdb.csv", "sdc.csv"], Grouping::ByName));
    assert!(warns("msr", ["disk.1.csv", "disk.2.csv"], Grouping::ByName));
    assert!(warns("msr", ["sdb.000001.csv", "sdc.000001.csv"], Grouping::ByName));
    assert!(warns("msr", ["x/db.000001.csv", "y/db.000001.csv"], Grouping::ByName));
    assert!(!warns("msr", ["db.000001.csv.zst", "db.000002.csv.zst"], Grouping::ByName));
    assert!(!warns("msr", ["db.000001.mine", "db.000002.mine"], Grouping::ByName));
    assert!(!warns("msr", ["sdb.csv", "sdc.csv"], Grouping::Concatenated));
    assert!(!warns("msr", ["sdb.csv", "sdc.csv"], Grouping::Separate));
    assert!(!warns("arc", ["sdb.lis", "sdc.lis"], Grouping::ByName));
}

fn two_volumes() -> String {
    (0..10)
        .map(|second| {
            format!("{},R,{},512,{}\n", u8::from(second == 4), second * 512, (100 + second) * 1_000_000)
        })
        .collect()
}

#[test]
fn volumes_and_times_select_a_part() {
    let seconds = |options: &Options| -> Vec<u64> {
        read_with(two_volumes(), options)
            .unwrap()
            .requests
            .iter()
            .map(|request| request.offset_bytes / 512)
            .collect()
    };
    let window = |since, until| options(|o| (o.since, o.until) = (Some(since), Some(until)));
    assert_eq!(seconds(&window(Moment::AfterStart(3 * SECOND), Moment::AfterStart(6 * SECOND))), [3, 4, 5]);
    assert_eq!(seconds(&window(Moment::Unix(108 * SECOND), Moment::Unix(200 * SECOND))), [8, 9]);
    // Times count from the trace's first request, not from the volume's.
    let mut late_volume = window(Moment::AfterStart(3 * SECOND), Moment::AfterStart(5 * SECOND));
    late_volume.volumes = vec!["1".into(), "7".into()];
    assert_eq!(seconds(&late_volume), [4]);
    let found = read_with(two_volumes(), &late_volume).unwrap();
    assert_eq!((found.names(), &found.summary.durations_ns[..]), (vec!["1"], &[2 * SECOND][..]));
    found.assert_warned("no volume is called \"7\"");
}

#[test]
fn a_selection_that_cannot_match_says_what_there_is() {
    let late = options(|o| o.since = Some(Moment::AfterStart(60 * SECOND)));
    assert_refused(read_with(two_volumes(), &late), &["--since", "1970-01-01T00:01:40Z", "lasts 9s"]);
    assert_refused(read_with(sample_text("arc"), &late), &["no timestamps"]);
    let unknown = options(|o| o.volumes = vec!["sda".into()]);
    assert_refused(read_with(two_volumes(), &unknown), &["\"sda\"", "\"0\", \"1\""]);
}
