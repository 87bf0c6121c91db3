//! The manual is true: its commands run, its files are valid and its links lead somewhere.
//!
//! Each line of an `sh` block is run, and must exit 0 unless its comment says `exits 1`. A `yaml`
//! block that opens with `# NAME.yaml` is saved for them, and any other whole file is checked.
//! A `console` block holds what needs hardware or cargo, or what another test runs.

use std::env;
use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{CodeBlockKind, Event, Parser, Tag, TagEnd};

use crate::support::{Scratch, finish, repository, stored};

fn pages() -> Vec<PathBuf> {
    let docs = repository().join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let docs = docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    docs.chain([repository().join("README.md")]).collect()
}

/// Each fenced block's language and text.
fn blocks(page: &Path) -> Vec<(String, String)> {
    let markdown = fs::read_to_string(page).unwrap();
    let (mut events, mut blocks) = (Parser::new(&markdown), Vec::new());
    while let Some(event) = events.next() {
        if let Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(language))) = event {
            let text = events.by_ref().map_while(|event| match event {
                Event::Text(text) => Some(text.into_string()),
                _ => None,
            });
            blocks.push((language.into_string(), text.collect()));
        }
    }
    blocks
}

/// What the pages take a reader to have: the checkout's data, a run, and some captures.
fn readers_folder() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy(&repository().join("experiments"), "experiments");
    scratch.copy(&repository().join("fixtures"), "fixtures");
    fs::create_dir(scratch.path("runs")).unwrap();
    scratch.copy(&stored("format-1/run"), "runs/monday");
    scratch.write("ppk.csv", "Timestamp(ms),Current(uA),D0\n0,5,0\n1,900,1\n2,900,1\n3,5,0\n");
    scratch.write("scope.csv", "Time (s),CH1 (V),CH2 (V)\n0.0,0.2,3.3\n0.1,0.4,3.3\n0.2,0.3,3.3\n");
    scratch
}

#[test]
fn the_commands_run_and_the_files_are_valid() {
    let programs = Path::new(env!("CARGO_BIN_EXE_eesmr")).parent().unwrap();
    let path = format!("{}:{}", programs.display(), env::var("PATH").unwrap());
    let mut commands = 0;
    for page in pages() {
        let scratch = readers_folder();
        for (language, text) in blocks(&page) {
            println!("{}:\n{text}", page.display());
            let first = text.lines().next().unwrap_or_default();
            let name = first.strip_prefix("# ").filter(|name| name.ends_with(".yaml"));
            match (language.as_str(), name) {
                ("yaml", Some(name)) => scratch.write(name, &text),
                ("yaml", None) if text.lines().any(|line| line.starts_with("name:")) => {
                    scratch.write("shown.yaml", &text);
                    scratch.eesmr("check shown.yaml").exits(0);
                }
                ("sh", _) => {
                    for line in text.lines() {
                        finish(scratch.command("sh").args(["-ec", line]).env("PATH", &path))
                            .exits(line.contains("exits 1").into());
                        commands += 1;
                    }
                }
                _ => {}
            }
        }
    }
    assert!(commands > 15, "only {commands} commands were found");
}

/// The anchors that GitHub gives a page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let markdown = fs::read_to_string(page).unwrap();
    let (mut anchors, mut heading) = (Vec::new(), String::new());
    for event in Parser::new(&markdown) {
        match event {
            Event::Start(Tag::Heading { .. }) => heading.clear(),
            Event::Text(text) | Event::Code(text) => heading += &text,
            Event::End(TagEnd::Heading(_)) => {
                heading.retain(|letter| letter.is_alphanumeric() || " -_".contains(letter));
                anchors.push(heading.to_lowercase().replace(' ', "-"));
            }
            _ => {}
        }
    }
    anchors
}

#[test]
fn every_link_leads_somewhere_and_the_readme_lists_every_page() {
    let readme = fs::read_to_string(repository().join("README.md")).unwrap();
    let mut broken = Vec::new();
    for page in pages() {
        let name = page.strip_prefix(repository()).unwrap().display().to_string();
        assert!(name == "README.md" || readme.contains(&name), "the README lacks {name}");
        for event in Parser::new(&fs::read_to_string(&page).unwrap()) {
            let Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) = event
            else {
                continue;
            };
            let (file, anchor) = dest_url.split_once('#').unwrap_or((&dest_url, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let is_there = target.exists()
                && (anchor.is_empty() || anchors(&target).iter().any(|found| found == anchor));
            if !is_there && !dest_url.contains("://") {
                broken.push(format!("{name}: {dest_url}"));
            }
        }
    }
    assert_eq!(broken, [""; 0]);
}

#[test]
fn every_command_has_an_example_and_a_line_in_the_reference() {
    let scratch = Scratch::new();
    let reference = fs::read_to_string(repository().join("docs/reference.md")).unwrap();
    let help = scratch.eesmr("--help").exits(0).stdout;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands: Vec<&str> = listed.map_while(|line| line.split_whitespace().next()).collect();
    assert!(commands.contains(&"run"));
    for command in commands.into_iter().filter(|&command| command != "help") {
        scratch.eesmr(&format!("{command} --help")).exits(0).says("Example");
        assert!(reference.contains(&format!("`{command}")), "the reference lacks {command}");
    }
}
