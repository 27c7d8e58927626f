// SPDX-License-Identifier: GPL-2.0

//! A man page for `rtm`, and one for each of its commands.

use crate::File;
use anyhow::Result;
use clap::Command;
use clap_mangen::roff::{bold, roman, Roff};
use clap_mangen::Man;
use std::iter;

/// Roff's empty word. A date would make two builds differ.
const NO_DATE: &str = r"\&";

pub fn all(rtm: Command) -> Result<Vec<File>> {
    let mut rtm = rtm.disable_help_subcommand(true);
    rtm.build();
    let source = format!("rtm {}", rtm.get_version().unwrap_or_default());
    let commands = || iter::once(&rtm).chain(rtm.get_subcommands());
    let page = |command| {
        let name = name_of(command);
        let others = commands().map(name_of).filter(|&other| other != name);
        let text = render(command, &source, others)?;
        Ok((format!("man/man1/{name}.1"), text))
    };
    commands().map(page).collect()
}

fn name_of(command: &Command) -> &str {
    command.get_display_name().unwrap_or(command.get_name())
}

fn render<'a>(
    command: &Command,
    source: &str,
    others: impl Iterator<Item = &'a str>,
) -> Result<String> {
    let man = Man::new(command.clone())
        .title(name_of(command).to_uppercase())
        .date(NO_DATE)
        .source(source)
        .manual("rust_rtmutex");
    let mut page = Vec::new();
    man.render_title(&mut page)?;
    // An option or a path must not be broken at a hyphen that is not its own.
    Roff::new()
        .control("nh", [])
        .control("ad", ["l"])
        .to_writer(&mut page)?;
    man.render_name_section(&mut page)?;
    synopsis(command).to_writer(&mut page)?;
    man.render_description_section(&mut page)?;
    man.render_options_section(&mut page)?;
    if command.has_subcommands() {
        man.render_subcommands_section(&mut page)?;
    }
    if command
        .get_after_help()
        .or(command.get_after_long_help())
        .is_some()
    {
        man.render_extra_section(&mut page)?;
    }
    see_also(others).to_writer(&mut page)?;
    Ok(String::from_utf8(page)?)
}

/// That of `--help`. The generator's own shows every option as if it took no value.
fn synopsis(command: &Command) -> Roff {
    let usage = command.clone().render_usage().to_string();
    let mut roff = Roff::new();
    roff.control("SH", ["SYNOPSIS"]);
    for form in usage.trim_start_matches("Usage:").lines() {
        roff.text([bold(form.trim())]).control("br", []);
    }
    roff
}

fn see_also<'a>(pages: impl Iterator<Item = &'a str>) -> Roff {
    let mut roff = Roff::new();
    roff.control("SH", ["SEE ALSO"]);
    for page in pages {
        roff.text([bold(page), roman("(1),")]);
    }
    roff.text([bold("sched"), roman("(7)")]);
    roff
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;
    use rtm::cli::Cli;
    use std::collections::HashMap;

    #[test]
    fn each_command_has_a_page_with_its_options() {
        let pages: HashMap<_, _> = super::all(Cli::command()).unwrap().into_iter().collect();
        let page = |name: &str| pages[&format!("man/man1/{name}.1")].replace(r"\-", "-");
        for command in Cli::command().get_subcommands() {
            let name = format!("rtm-{}", command.get_name());
            assert!(page("rtm").contains(&format!("{name}(1)")), "{name}");
            for option in command.get_arguments() {
                let Some(long) = option.get_long() else {
                    continue;
                };
                let is_listed = page(&name).contains(&format!(r"\fB--{long}\fR"));
                assert_eq!(is_listed, !option.is_hide_set(), "{name} --{long}");
            }
        }
        assert!(page("rtm-run").contains("rtm run [OPTIONS] <PROGRAM>..."));
        assert!(page("rtm-graph").contains(r"\\xNN"));
    }
}
