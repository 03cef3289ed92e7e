//! `cargo xtask dist`: the Debian package.

use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use mrc_tests::process::run as output;
use mrc_tests::traces::repository;

use crate::cargo;

const PROGRAM: &str = "usr/bin/blkmrc";
const CONFIGURATION: &str = "etc/blkmrc/blkmrc.toml";
const DOCS: &str = "usr/share/doc/blkmrc";

/// Files and folders of the repository, and their places in the package.
const COPIED: [(&str, &str); 7] = [
    ("packaging/blkmrc.service", "lib/systemd/system/blkmrc.service"),
    ("packaging/blkmrc.toml", CONFIGURATION),
    ("packaging/prometheus/rules.yml", "usr/share/blkmrc/prometheus-rules.yml"),
    ("packaging/grafana/dashboard.json", "usr/share/blkmrc/grafana-dashboard.json"),
    ("packaging/debian", "DEBIAN"),
    ("README.md", "usr/share/doc/blkmrc/README.md"),
    ("docs", "usr/share/doc/blkmrc/docs"),
];

/// What `blkmrc generate` makes, and where it goes.
const GENERATED: [(&str, &str); 4] = [
    ("man", "usr/share/man/man1"),
    ("bash", "usr/share/bash-completion/completions"),
    ("zsh", "usr/share/zsh/vendor-completions"),
    ("fish", "usr/share/fish/vendor_completions.d"),
];

const DESCRIPTION: &str = "size page and SSD caches from miss ratio curves
 blkmrc traces block devices or the page cache with eBPF, builds their miss
 ratio curves, and says how much cache is worth buying. It also reads trace
 files, and runs as a service with Prometheus metrics.
 .
 The service is installed disabled.";

#[derive(clap::Args)]
pub struct Args {
    /// Where to put the package [default: target/dist]
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,

    /// Whom the package names as its maintainer
    #[arg(long, value_name = "NAME <ADDRESS>", default_value = "blkmrc maintainers <root@localhost>")]
    maintainer: String,
}

pub fn run(args: Args) -> Result<()> {
    let (binary, scratch) = (cargo::blkmrc()?, tempfile::tempdir()?);
    let root = scratch.path().join("root");
    copy(&binary, &root.join(PROGRAM))?;
    output(Command::new("strip").arg(root.join(PROGRAM)))?;
    for (from, to) in COPIED {
        copy(&repository().join(from), &root.join(to))?;
    }
    for (what, folder) in GENERATED {
        output(Command::new(&binary).args(["generate", what, "--dir"]).arg(root.join(folder)))?;
    }
    output(Command::new("gzip").args(["-9", "--no-name", "--recursive"]).arg(root.join("usr/share/man")))?;
    fs::write(root.join(DOCS).join("copyright"), copyright()?)?;

    let files = list(&root)?;
    let payload: Vec<&Path> = files.iter().filter_map(|file| file.strip_prefix(&root).ok()).collect();
    let payload = payload.iter().filter(|file| !file.starts_with("DEBIAN") && root.join(file).is_file());
    let kibibytes: u64 =
        files.iter().filter_map(|file| Some(file.metadata().ok()?.len().div_ceil(1024))).sum();
    let control = format!(
        "Package: blkmrc\nVersion: {}\nArchitecture: {}\nMaintainer: {}\nInstalled-Size: {kibibytes}\nDepends: {}\n\
         Suggests: prometheus\nSection: admin\nPriority: optional\nDescription: {DESCRIPTION}\n",
        // To dpkg, only a tilde sorts a pre-release before its release.
        env!("CARGO_PKG_VERSION").replace('-', "~"),
        output(Command::new("dpkg").arg("--print-architecture"))?.trim(),
        args.maintainer,
        libraries(&root.join(PROGRAM), scratch.path())?,
    );
    fs::write(root.join("DEBIAN/md5sums"), output(Command::new("md5sum").args(payload).current_dir(&root))?)?;
    fs::write(root.join("DEBIAN/conffiles"), format!("/{CONFIGURATION}\n"))?;
    fs::write(root.join("DEBIAN/control"), control)?;
    // Whatever the umask and the checkout's modes.
    for path in list(&root)? {
        let is_script = ["postinst", "prerm", "postrm"].iter().any(|name| path.ends_with(name));
        let is_executable = path.is_dir() || path.ends_with(PROGRAM) || is_script;
        fs::set_permissions(path, Permissions::from_mode(if is_executable { 0o755 } else { 0o644 }))?;
    }

    let out = args.out.unwrap_or_else(|| repository().join("target/dist"));
    fs::create_dir_all(&out)?;
    cargo::show(Command::new("dpkg-deb").args(["--root-owner-group", "--build"]).arg(root).arg(out))
}

/// A file, or a folder and all that is in it.
fn list(path: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = vec![path.to_owned()];
    if path.is_dir() {
        for entry in path.read_dir()? {
            paths.extend(list(&entry?.path())?);
        }
    }
    paths.sort();
    Ok(paths)
}

fn copy(from: &Path, to: &Path) -> Result<()> {
    for file in list(from)?.iter().filter(|path| !path.is_dir()) {
        let target: PathBuf = to.iter().chain(file.strip_prefix(from)?).collect();
        fs::create_dir_all(target.parent().context("a file without a folder")?)?;
        fs::copy(file, target).with_context(|| format!("cannot copy {}", file.display()))?;
    }
    Ok(())
}

/// The packages of the shared libraries that the program needs.
fn libraries(program: &Path, scratch: &Path) -> Result<String> {
    // dpkg-shlibdeps insists on being in a source package.
    fs::create_dir(scratch.join("debian"))?;
    fs::write(scratch.join("debian/control"), "Source: blkmrc\n")?;
    let found = output(Command::new("dpkg-shlibdeps").arg("-O").arg(program).current_dir(scratch))?;
    Ok(found.trim().trim_start_matches("shlibs:Depends=").into())
}

/// The licence, and those of the crates that are linked in.
fn copyright() -> Result<String> {
    let tree = "tree --locked --package=blkmrc --edges=normal,no-proc-macro --prefix=none --format={p}|{l}";
    let tree = output(cargo::command().args(tree.split(' ')))?;
    // Only the workspace's own crates have a path in brackets.
    let crates = tree.lines().filter_map(|line| line.split_once('|')).filter(|(name, _)| !name.contains('('));
    let crates: BTreeSet<String> =
        crates.map(|(name, licence)| format!("  {name}: {}\n", licence.trim_end_matches(" (*)"))).collect();
    Ok(format!(
        "blkmrc is under the Apache License 2.0 (/usr/share/common-licenses/Apache-2.0) or, at your option,\n\
         the MIT licence:\n\n{}\nThe program includes these crates:\n\n{}",
        fs::read_to_string(repository().join("LICENSE-MIT"))?,
        String::from_iter(crates)
    ))
}
