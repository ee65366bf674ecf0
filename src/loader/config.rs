//! The file that says what to load and select at boot.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Deserialize;
use toml::{Spanned, Value};

use super::controller::{self, Plan, Request};
use super::{Settings, Share, name, source};
use crate::base::error::{Problem, bad_input};
use crate::base::suggest;
use crate::scenario::text;

const LARGEST_FILE: u64 = 1 << 20;
const SHAPE: &str = "the file has `default = \"NAME\"` at the top, then `[[load]]` tables with \
                     `algorithm` and perhaps `name`, `params` and `restricted`, and `[[use]]` \
                     tables with `algorithm`, `cgroup` and perhaps `share`";

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    default: Option<Spanned<String>>,
    #[serde(default)]
    load: Vec<Spanned<Load>>,
    #[serde(default, rename = "use")]
    uses: Vec<UseTable>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Load {
    algorithm: String,
    name: Option<String>,
    #[serde(default)]
    params: BTreeMap<String, Value>,
    #[serde(default)]
    restricted: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct UseTable {
    algorithm: Spanned<String>,
    cgroup: Spanned<PathBuf>,
    share: Option<Spanned<Value>>,
}

/// A selection for a cgroup, which need not exist yet.
#[derive(Debug)]
pub struct Use {
    pub algorithm: String,
    pub cgroup: PathBuf,
    pub share: Option<Share>,
    /// The file and line.
    pub place: String,
}

#[derive(Debug)]
pub struct Config {
    pub(super) plan: Plan,
    pub(super) default: Option<String>,
    pub(super) uses: Vec<Use>,
}

impl Config {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path, &text::read(path, LARGEST_FILE)?)
    }

    fn parse(path: &Path, text: &str) -> Result<Self> {
        let text = &*text::as_toml(text);
        let place = |span: Range<usize>| {
            let before = text.bytes().take(span.start);
            let line = before.filter(|&byte| byte == b'\n').count() + 1;
            format!("{}:{line}", path.display())
        };
        let at = |span: Range<usize>, mut error: anyhow::Error| {
            if let Some(problem) = error.downcast_mut::<Problem>() {
                problem.cause = format!("{}: {}", place(span), problem.cause);
            }
            error
        };
        let document: Document = toml::from_str(text).map_err(|error| {
            at(
                error.span().unwrap_or(0..0),
                bad_input(error.message(), SHAPE),
            )
        })?;
        let mut plan = Plan::default();
        for load in document.load {
            let span = load.span();
            let added = load
                .into_inner()
                .request(path)
                .and_then(|request| plan.add(request));
            added.map_err(|error| at(span, error))?;
        }
        if let Some(default) = &document.default {
            let known = check_known("the default", default.get_ref(), &plan);
            known.map_err(|error| at(default.span(), error))?;
        }
        let mut uses = Vec::new();
        for UseTable {
            algorithm,
            cgroup,
            share,
        } in document.uses
        {
            check_known("the algorithm", algorithm.get_ref(), &plan)
                .and_then(|()| controller::refuse_unchoosable(algorithm.get_ref()))
                .map_err(|error| at(algorithm.span(), error))?;
            let share = share.map(|share| {
                let span = share.span();
                Share::parse(&plain_text(share.into_inner())).map_err(|error| at(span, error))
            });
            let span = cgroup.span();
            let entry = Use {
                algorithm: algorithm.into_inner(),
                cgroup: cgroup.into_inner(),
                share: share.transpose()?,
                place: place(span.clone()),
            };
            entry.check(&uses).map_err(|error| at(span, error))?;
            uses.push(entry);
        }
        Ok(Self {
            plan,
            uses,
            default: document.default.map(Spanned::into_inner),
        })
    }
}

fn check_known(role: &str, algorithm: &str, plan: &Plan) -> Result<()> {
    if plan.names().contains(&algorithm) || name::is_registered(algorithm)? {
        return Ok(());
    }
    let mut names = name::public();
    names.retain(|name| !plan.names().contains(&name.as_str()));
    names.extend(plan.names().into_iter().map(String::from));
    Err(bad_input(
        format!(
            "{role} `{}` is neither loaded by this file nor registered",
            algorithm.escape_debug()
        ),
        suggest::choices(algorithm, &names),
    ))
}

impl Use {
    fn check(&self, earlier: &[Self]) -> Result<()> {
        if self.cgroup.as_os_str().is_empty() {
            return Err(bad_input(
                "`cgroup` is empty",
                "give a path such as \"/system.slice/nginx.service\"",
            ));
        }
        let clashes = |other: &&Self| {
            other.cgroup == self.cgroup
                && (other.share.is_some() == self.share.is_some()
                    || other.algorithm == self.algorithm)
        };
        earlier.iter().find(clashes).map_or(Ok(()), |other| {
            Err(bad_input(
                format!("this cgroup has a selection already, at {}", other.place),
                "a cgroup takes one `[[use]]` with a `share`, and one without for another algorithm",
            ))
        })
    }
}

/// TOML reads `limits.most = 9` as a table within a table.
fn flatten(key: String, value: Value, settings: &mut Settings) {
    let text = match value {
        Value::Table(members) => {
            let inner = |(member, value)| flatten(format!("{key}.{member}"), value, settings);
            return members.into_iter().for_each(inner);
        }
        Value::Array(items) if items.iter().any(Value::is_table) => {
            let inner = |(index, value)| flatten(format!("{key}.{index}"), value, settings);
            return items.into_iter().enumerate().for_each(inner);
        }
        other => plain_text(other),
    };
    settings.insert(key, text);
}

fn plain_text(value: Value) -> String {
    match value {
        Value::String(text) => text,
        Value::Array(items) => {
            let items: Vec<_> = items.into_iter().map(plain_text).collect();
            format!("[{}]", items.join(", "))
        }
        other => other.to_string(),
    }
}

impl Load {
    fn request(self, config: &Path) -> Result<Request> {
        let mut request = if source::is_file(&self.algorithm) {
            Request::new(
                &config
                    .with_file_name("")
                    .join(&self.algorithm)
                    .to_string_lossy(),
            )?
        } else {
            Request::new(&self.algorithm)?
        };
        for (key, value) in self.params {
            flatten(key, value, &mut request.settings);
        }
        request.name = self.name;
        request.restricted = self.restricted;
        Ok(request)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Config> {
        Config::parse(Path::new("boot.toml"), text)
    }

    #[test]
    fn the_packaged_file_does_nothing_until_its_example_is_uncommented() {
        let packaged = include_str!("../../packaging/config.toml");
        let config = parse(packaged).unwrap();
        assert!(config.plan.names().is_empty() && config.default.is_none());

        let uncommented = packaged
            .lines()
            .filter(|line| !line.starts_with("# ") && *line != "#");
        let uncommented: Vec<_> = uncommented
            .map(|line| line.trim_start_matches('#'))
            .collect();
        let config = parse(&uncommented.join("\n")).unwrap();
        assert_eq!(config.plan.names(), ["bpf_bic", "bic_gentle"]);
        assert_eq!(config.default.as_deref(), Some("bpf_bic"));
        assert_eq!(config.uses[0].share, Share::parse("5%").ok());
    }

    #[test]
    fn it_is_read_however_an_editor_saved_it() {
        let plain = "default = 'bpf_bic'\n[[load]]\nalgorithm = 'bic'\n";
        let wide = format!("\u{feff}{plain}");
        let files = [
            plain.replace(' ', "\u{a0}").into_bytes(),
            plain.replace('\n', "\r").into_bytes(),
            wide.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            [b"# caf\xe9\n", plain.as_bytes()].concat(),
        ];
        for bytes in files {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, bytes).unwrap();
            let config = Config::read(file.path()).unwrap();
            assert_eq!(config.plan.names(), ["bpf_bic"]);
            assert_eq!(config.default.as_deref(), Some("bpf_bic"));
        }
    }

    #[test]
    fn a_mistake_is_named_with_its_line() {
        let refusal = |text| parse(text).unwrap_err().to_string();
        assert!(refusal("\ndefualt = 'reno'").starts_with("boot.toml:2: unknown field `defualt`"));
        let range = refusal("\n\n[[load]]\nalgorithm = 'bic'\nparams = { beta = 2 }");
        assert!(range.starts_with("boot.toml:3: bpf_bic's beta"), "{range}");
        let typo = refusal("default = 'bpf_bci'\n[[load]]\nalgorithm = 'bic'");
        assert!(typo.starts_with("boot.toml:1:") && typo.contains("did you mean `bpf_bic`"));
    }

    #[test]
    fn a_mistake_in_a_selection_is_named_with_its_line() {
        let table = "[[use]]\nalgorithm = 'reno'\ncgroup = '/web'\n";
        for (text, start) in [
            (
                format!("{table}share = '105%'"),
                "4: `105%` cannot be a share",
            ),
            (format!("{table}share = 5"), "4: the share `5` has no unit"),
            (
                format!("{table}{table}"),
                "6: this cgroup has a selection already",
            ),
            (table.replace("reno", "rneo"), "2: the algorithm `rneo`"),
            (table.replace("/web", ""), "3: `cgroup` is empty"),
            (
                table.replace("cgroup = '/web'", "share = '5%'"),
                "1: missing field `cgroup`",
            ),
        ] {
            let refusal = parse(&text).unwrap_err().to_string();
            assert!(
                refusal.starts_with(&format!("boot.toml:{start}")),
                "{refusal}"
            );
        }
    }
}
