//! One run: measure, print, and store.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::Args;
use super::earlier::Earlier;
use super::progress::Meter;
use crate::base::host::folder::{Draft, Folder, Product};
use crate::results::store::files::{self, REPORT, StoredRun};

use crate::base::error::{Status, bad_input};
use crate::cli::Output;
use crate::cli::report::present::{Purpose, announce, check_free_for, show_run};
use crate::results::report::pages;
use crate::results::report::setting::Setting;
use crate::rig::measure::series;
use crate::rig::programs::Echo;
use crate::rig::run::{self, Options};
use crate::scenario::Scenario;
use crate::study::batch;

pub fn execute(
    scenario: &Scenario,
    args: &Args,
    echo: Option<Echo>,
    output: Output,
) -> Result<Status> {
    let output = if echo.is_some() {
        output.beside_a_program()
    } else {
        output
    };
    let wishes = args.wishes();
    let method = wishes.method([scenario], !args.no_series)?;
    // Whatever could keep the result from being stored shows before the run.
    let folder = args.out.as_deref().map(Folder::create).transpose()?;
    let written = files::written(scenario);
    let claim = |folder| claim(folder, &written, args.inspect);
    let (draft, names) = folder.as_ref().map(claim).transpose()?.unzip();
    let earlier = Earlier::beside(args.scenario.file.as_deref(), output);
    let capture = args.pcap.as_deref().map(Capture::prepare).transpose()?;
    let options = Options {
        kernel: method.kernel,
        link: method.link,
        speed: method.speed,
        probes: method.probes,
        series_dir: draft
            .as_ref()
            .filter(|_| !args.no_series)
            .map(|draft| draft.path().to_owned()),
        pcap: capture.as_ref().map(Capture::path),
        echo,
        gdb: args.gdb,
    };
    let ran = {
        let mut meter = Meter::new(output);
        run::execute(scenario, &options, &mut |progress| {
            // A bar would be drawn through the client's own output.
            if echo.is_none() && !args.gdb {
                meter.advance(progress.fraction);
            }
        })
    };
    let (mut outcome, crash) = match ran {
        Ok(outcome) => (outcome, None),
        Err(error) => match batch::crashed(&error) {
            Some(outcome) => (outcome, Some(error)),
            None => return Err(error),
        },
    };
    let changes = earlier.changes(&outcome);
    outcome.warnings.extend(changes);

    let store = || -> Result<Option<PathBuf>> {
        let Some(((folder, draft), names)) = folder.as_ref().zip(draft).zip(names) else {
            return Ok(None);
        };
        files::write_run(&draft, scenario, &outcome)?;
        let run = StoredRun {
            dir: draft.path().to_owned(),
            outcome: outcome.clone(),
        };
        let drawn = pages::run(&run).and_then(|page| draft.write(REPORT.name, page));
        folder.publish(draft, &names)?;
        drawn.map(|()| Some(folder.path().join(REPORT.name)))
    };
    // No failure may cost more than its own part: not a page the series, a closed pipe
    // the files, nor a full disk the figures.
    let report = store();
    let captured = capture.map_or(Ok(()), Capture::publish);
    if let Some(crash) = crash {
        mention_evidence([report, captured.map(|()| args.pcap.clone())], output);
        return Err(crash);
    }
    let status = show_run(&outcome, &written, output)?;
    captured?;
    super::mention_virtual_time([&outcome], output);
    if let Some(report) = report? {
        announce(&report, output)?;
    }
    Ok(status)
}

/// A failure to keep the evidence must not hide the crash itself.
fn mention_evidence(files: [Result<Option<PathBuf>>; 2], output: Output) {
    for file in files.into_iter().filter_map(Result::transpose) {
        match file {
            Ok(path) => output.note(format_args!(
                "{} has the run up to the crash",
                path.display()
            )),
            Err(error) => output.warning(format_args!("{error:#}")),
        }
    }
}

/// A draft for the run, and the names of the files that it replaces.
fn claim(folder: &Folder, scenario: &str, inspects: bool) -> Result<(Draft, Vec<&'static str>)> {
    let draft = folder.claim(None)?;
    check_free_for(Purpose::Run, folder.path())?;
    let mut files = files::run_files();
    // A user's own file of that name is in nobody's way unless the run writes one.
    let setting = Setting::parse(scenario);
    let is_ours = |file: &Product<'_>| folder.check_replaceable(&[*file]).is_ok();
    for ((name, _), is_written) in [
        (series::REQUESTS, setting.has_requests()),
        (series::OUTPUT, setting.has_programs()),
        (series::STATE, inspects),
        (series::LOG, inspects),
    ] {
        files.retain(|file| file.name != name || is_written || is_ours(file));
    }
    folder.check_replaceable(&files)?;
    Ok((draft, files.iter().map(|file| file.name).collect()))
}

/// Where captured packets go.
enum Capture {
    /// A pipe or a device, which a live reader may be waiting on.
    Stream(PathBuf),
    /// A file, which appears once it is whole.
    File {
        name: String,
        draft: Draft,
        folder: Folder,
    },
}

impl Capture {
    fn prepare(path: &Path) -> Result<Self> {
        if path.exists() && !path.is_file() && !path.is_dir() {
            return Ok(Self::Stream(path.to_owned()));
        }
        let name = path.file_name().and_then(|name| name.to_str());
        let is_free = |name: &&str| !path.is_dir() && !files::run_file_names().contains(name);
        let Some((parent, name)) = path.parent().zip(name.filter(is_free)) else {
            return Err(bad_input(
                format!("--pcap cannot write to {}", path.display()),
                "name a file, as in --pcap run.pcap",
            ));
        };
        let folder = Folder::create(parent)?;
        // The end of pcap's magic number, and its version.
        let marks: &[&[u8]] = &[b"\xb2\xa1\x02\0\x04\0"];
        folder.check_replaceable(&[Product { name, marks }])?;
        Ok(Self::File {
            name: name.into(),
            draft: folder.draft()?,
            folder,
        })
    }

    fn path(&self) -> PathBuf {
        match self {
            Self::Stream(path) => path.clone(),
            Self::File { name, draft, .. } => draft.path().join(name),
        }
    }

    fn publish(self) -> Result<()> {
        match self {
            Self::Stream(_) => Ok(()),
            Self::File {
                name,
                draft,
                folder,
            } => folder.publish(draft, &[&name]),
        }
    }
}
