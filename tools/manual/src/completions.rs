// SPDX-License-Identifier: GPL-2.0

//! Completions for bash, zsh and fish.

use crate::File;
use anyhow::Result;
use clap::{Arg, Command, ValueHint};
use clap_complete::Shell;

const SHELLS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/rtm"),
    (Shell::Zsh, "zsh/vendor-completions/_rtm"),
    (Shell::Fish, "fish/vendor_completions.d/rtm.fish"),
];

pub fn all(rtm: &Command) -> Result<Vec<File>> {
    let file = |(shell, path): (Shell, &str)| Ok((path.into(), script(rtm, shell)?));
    SHELLS.into_iter().map(file).collect()
}

fn script(rtm: &Command, shell: Shell) -> Result<String> {
    let mut script = Vec::new();
    let mut offered = offered(rtm).version(env!("CARGO_PKG_VERSION"));
    clap_complete::generate(shell, &mut offered, "rtm", &mut script);
    Ok(String::from_utf8(script)?)
}

/// A copy without the hidden options, which the generator would offer too.
fn offered(command: &Command) -> Command {
    let name: &str = command.get_name().to_owned().leak();
    let visible = command.get_arguments().filter(|arg| !arg.is_hide_set());
    Command::new(name)
        .about(command.get_about().cloned().unwrap_or_default())
        .args(visible.cloned().map(with_hint))
        .subcommands(command.get_subcommands().map(offered))
}

/// Left alone, bash would offer files for a number, and split a file's name at its spaces.
fn with_hint(arg: Arg) -> Arg {
    match arg.get_value_hint() {
        ValueHint::Unknown if arg.get_action().takes_values() => arg.value_hint(ValueHint::Other),
        ValueHint::AnyPath => arg.value_hint(ValueHint::FilePath),
        _ => arg,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use clap::CommandFactory;
    use rtm::cli::Cli;
    use std::process;

    #[test]
    fn each_shell_knows_every_option_but_the_hidden() {
        let rtm = Cli::command();
        for (path, script) in all(&rtm).unwrap() {
            let dashes = if path.ends_with(".fish") { "-l " } else { "--" };
            for option in rtm.get_subcommands().flat_map(Command::get_arguments) {
                let Some(long) = option.get_long() else {
                    continue;
                };
                let is_offered = script.contains(&format!("{dashes}{long}"));
                assert_eq!(is_offered, !option.is_hide_set(), "{path}: {long}");
            }
        }
    }

    #[test]
    fn bash_completes_commands_options_kinds_and_files() {
        let script = script(&Cli::command(), Shell::Bash).unwrap();
        let press_tab = r#"
            COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
            _rtm rtm "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
            echo -n "${COMPREPLY[*]}""#;
        for (typed, offered) in [
            ("rtm st", "stress"),
            ("rtm graph --w", "--watch"),
            ("rtm stress --kinds mem", "memory-mutex memory-rwlock"),
            ("rtm graph --from Cargo.t", "Cargo.toml"),
            ("rtm stress --threads Cargo.t", "Cargo.t"),
        ] {
            let mut bash = process::Command::new("bash");
            bash.args(["-c", &format!("{script}{press_tab}"), "bash"]);
            let output = bash.args(typed.split(' ')).output().unwrap();
            assert_eq!(String::from_utf8_lossy(&output.stdout), offered, "{typed}");
        }
    }
}
