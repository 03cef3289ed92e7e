//! Outputs lose nothing that was there, and conversions say what they leave out.

use std::fs;
use std::ops::ControlFlow;
use std::os::unix::fs::PermissionsExt;

use mrc_core::{Op, Presampled, Request};
use mrc_trace::{Error, MsrWriter, Options, Output, Summary, Target};

use crate::{input, read, sample, sample_text, written};

fn convert_to(contents: impl AsRef<[u8]>, target: Target, output: Output) -> Result<Summary, Error> {
    mrc_trace::convert(vec![input("t", contents)], &Options::default(), target, output, &mut |_| {
        ControlFlow::Continue(())
    })
}

fn converted(contents: impl AsRef<[u8]>, target: Target) -> (Vec<u8>, Vec<String>) {
    let mut warnings = Vec::new();
    (written("t", |output| warnings = convert_to(contents, target, output).unwrap().warnings), warnings)
}

#[test]
fn what_was_flushed_is_a_complete_file_though_the_writer_never_finishes() {
    for name in ["t.csv", "t.csv.gz", "t.csv.zst", "t.csv.xz"] {
        let stored = written(name, |output| {
            let mut writer = MsrWriter::new(output);
            writer.add_volume("db", 0, Presampled { level: 0, seed: 1, block_bytes: 4096 });
            for _ in 0..3 {
                writer.flush().unwrap();
                writer.write(&[Request::new(Op::Read, 0, 512); 100]).unwrap();
            }
        });
        assert_eq!(stored[0].is_ascii_digit(), name == "t.csv");
        let found = read(stored);
        assert_eq!((found.requests.len(), found.summary.warnings.len()), (200, 0), "{name}");
    }
}

#[test]
fn a_file_is_private_and_replaced_only_by_force_and_success() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.csv");
    for open in [Output::create, Output::staged] {
        fs::write(&path, "precious").unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o644)).unwrap();
        assert!(open(&path, false).is_err_and(|error| error.to_string().contains("--force")));
        assert!(
            convert_to(sample_text("msr") + "bad\n", Target::Msr, Output::staged(&path, true).unwrap())
                .is_err()
        );
        assert_eq!(fs::read_to_string(&path).unwrap(), "precious");
        convert_to(sample_text("msr"), Target::Msr, open(&path, true).unwrap()).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), sample_text("msr"));
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}

#[test]
fn a_sample_is_not_converted_into_what_looks_like_a_full_trace() {
    for target in [Target::Msr, Target::Fio, Target::OracleGeneral] {
        written("t", |output| {
            let refusal = convert_to(sample_text("recording-v1"), target, output).unwrap_err();
            assert!(refusal.to_string().contains("rate 1/8"));
        });
    }
}

#[test]
fn names_stay_distinct_and_never_become_paths() {
    let log =
        "fio version 2 iolog\n/dev/a read 0 512\n../dev a read 0 512\ndev-a_0 read 0 512\n/dev/a sync 0 0\n";
    let (fio, warnings) = converted(log, Target::Fio);
    assert!(!fio.contains(&b'/') && warnings.is_empty());
    assert_eq!((read(&fio).volumes.len(), read(&fio).places()), (3, read(log).places()));
    let (msr, warnings) = converted(log, Target::Msr);
    assert_eq!(read(msr).volumes.len(), 3);
    assert!(warnings[0].contains("left out 1 request"));
}

#[test]
fn each_oracle_record_names_the_next_reference_to_its_block() {
    assert_eq!(converted(sample("oracle-general").0, Target::OracleGeneral).0, sample("oracle-general").0);
    // Long enough for the backward pass to take several chunks.
    let rows = mrc_core::workload::zipf(300, 0.8, 2).take(30_000).enumerate();
    let trace: String =
        rows.map(|(index, block)| format!("{},R,{},8192,1\n", index % 2, block * 4096 + 512)).collect();
    let (stored, warnings) = converted(trace, Target::OracleGeneral);
    let field = |record: &[u8], at: usize| i64::from_le_bytes(record[at..at + 8].try_into().unwrap());
    let records: Vec<(i64, i64)> =
        stored.chunks(24).map(|record| (field(record, 4), field(record, 16))).collect();
    assert_eq!(records.len(), 90_000);
    for (index, &(id, next)) in records.iter().enumerate().step_by(7) {
        let distance = records[index + 1..].iter().position(|record| record.0 == id);
        assert_eq!(next, distance.map_or(-1, |distance| (index + distance + 2) as i64));
    }
    assert!(warnings[0].contains("share one cache"));
}
