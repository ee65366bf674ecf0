//! Sets the sysctls that a scenario asks for, and explains those that the kernel refuses.

use anyhow::Result;

use crate::base::net::stack::{Stack, errno, sysctl_path};
use crate::base::suggest;
use crate::scenario::Sysctl;

const SEARCHED: [&str; 3] = ["net.ipv4", "net.core", "net.ipv6"];

/// One that a namespace does not have for itself is set only in a guest, which is ours alone.
pub fn apply(namespace: &impl Stack, sysctls: &[Sysctl]) -> Result<()> {
    for sysctl in sysctls {
        if set(namespace, sysctl)? {
            continue;
        }
        let (machine, path) = (namespace.machine()?, sysctl_path(&sysctl.name));
        let files = path.parent().and_then(|folder| machine.files(folder).ok());
        if !files.is_some_and(|files| files.iter().any(|file| path.ends_with(file))) {
            return Err(unknown(&machine, sysctl));
        }
        if !machine.is_in_a_guest() {
            return Err(sysctl.place.error(
                format!(
                    "{} is one setting for the whole machine, which is not ours to change",
                    sysctl.name
                ),
                "use `run --kernel virtual`, or set it on the machine yourself and leave it out",
            ));
        }
        if !set(&machine, sysctl)? {
            let cause = format!("{} can only be read", sysctl.name);
            return Err(sysctl.place.error(cause, "leave it out"));
        }
    }
    Ok(())
}

/// Says whether the namespace has such a setting of its own.
fn set(namespace: &impl Stack, Sysctl { name, value, place }: &Sysctl) -> Result<bool> {
    let path = sysctl_path(name);
    let present = namespace.read(&path).unwrap_or_default();
    let present = Vec::from_iter(present.split_whitespace());
    let refuse = |why: &dyn std::fmt::Display| {
        place.error(
            format!("the kernel refuses `{value}` for {name}: {why}"),
            format!(
                "give it without units, as `sysctl -w` takes it; it is now \"{}\"",
                present.join(" ")
            ),
        )
    };
    // The kernel would take the first numbers and pass over the rest.
    if !present.is_empty() && value.split(' ').count() > present.len() {
        return Err(refuse(&"that is too many values"));
    }
    match namespace.write(&path, value) {
        Ok(()) => Ok(true),
        Err(error) => match errno(&error) {
            // The kernel shows a namespace some of the machine's settings, for reading only.
            Some(libc::EACCES | libc::EISDIR | libc::ENOTDIR) => Ok(false),
            Some(libc::ENOENT) if present.is_empty() => Ok(false),
            _ => Err(refuse(&error)),
        },
    }
}

fn unknown(machine: &impl Stack, sysctl: &Sysctl) -> anyhow::Error {
    let in_folder = |folder: &'static str| {
        let files = machine.files(&sysctl_path(folder)).unwrap_or_default();
        files.into_iter().map(move |file| (file, folder))
    };
    let known = Vec::from_iter(SEARCHED.into_iter().flat_map(in_folder));
    let typed = sysctl.name.rsplit('.').next().unwrap_or_default();
    let names = || known.iter().map(|(name, _)| name.as_str());
    // People leave the prefix off.
    let prefixed = format!("tcp_{typed}");
    let nearest = names()
        .find(|name| *name == prefixed)
        .or_else(|| suggest::nearest(typed, names()));
    let cure = match known
        .iter()
        .find(|(name, _)| Some(name.as_str()) == nearest)
    {
        Some((name, folder)) => format!("did you mean \"{folder}.{name}\"?"),
        None => {
            "it may belong to another version of Linux; a name without dots is in net.ipv4".into()
        }
    };
    sysctl
        .place
        .error(format!("this kernel has no sysctl {}", sysctl.name), cure)
}
