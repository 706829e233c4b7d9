//! What goes wrong around the program.

use std::io::Read;
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;
use std::time::Duration;

use crate::{Folder, LSBS, QUICK, expect};

const ENDLESS: &str = "sample weather.csv -n 1000000000 --seed 1 --quiet";

fn files(folder: &Folder) -> Vec<std::fs::Metadata> {
    folder.path("").read_dir().unwrap().map(|entry| entry.unwrap().metadata().unwrap()).collect()
}

fn with_an_old_output() -> Folder {
    let folder = Folder::new();
    folder.write("out.csv", "old");
    folder
}

#[track_caller]
fn assert_untouched(folder: &Folder) {
    assert_eq!((&*folder.read("out.csv"), files(folder).len()), ("old", 2));
}

#[test]
fn an_error_leaves_the_old_output() {
    let folder = with_an_old_output();
    folder.fails("sample weather.csv -n 1 --localization grid:5x5:1 -o out.csv", 1, &["25"]);
    assert_untouched(&folder);
}

/// Each of these fits would fail too, with another message.
#[test]
fn what_cannot_follow_a_fit_is_refused_before_it() {
    let folder = Folder::new();
    folder.write("wide.csv", ["0,", "1,", "3,"].map(|cell| cell.repeat(8192) + "2\n").concat());
    let wide = "sample wide.csv -n 1 --epsilon 0.1 --localization grid:5x5:1";
    folder.fails(wide, 1, &["8193 columns", "--start rows"]);
    folder.fails("simulate weather.csv --time absent --given lost.csv", 1, &["lost.csv"]);
}

#[test]
fn a_failed_write_leaves_the_old_output() {
    let folder = with_an_old_output();
    let script = format!("trap '' XFSZ; ulimit -f 16; exec \"$0\" {ENDLESS} -o out.csv");
    let (_, errors) =
        expect(1, folder.command("sh", "-c").args([&script, &*LSBS]).output().unwrap());
    assert!(errors.contains("out.csv"), "{errors}");
    assert_untouched(&folder);
}

#[test]
fn a_full_disk_is_named() {
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let folder = Folder::new();
    let (_, errors) = expect(1, folder.command(&LSBS, ENDLESS).stdout(full).output().unwrap());
    assert!(errors.contains("the disk is full"), "{errors}");
}

/// Sends some `signals` to a job that is writing, and returns the one by which it died.
fn interrupt(folder: &Folder, launcher: &str, signals: &[&str]) -> Option<i32> {
    // A test runner in the background hands down ignored signals.
    let mut command = folder.command("env", &format!("--default-signal {launcher}"));
    command.arg(&*LSBS).args(ENDLESS.split(' ')).args(["-o", "out.csv"]).stdout(Stdio::null());
    let mut child = command.spawn().unwrap();
    let is_writing = || files(folder).iter().any(|file| file.len() > 100_000);
    while !is_writing() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(10));
    }
    for signal in signals {
        folder.command("sh", "-c").arg(format!("kill -{signal} {}", child.id())).status().unwrap();
    }
    child.wait().unwrap().signal()
}

/// A shell goes on with its loop unless the command dies by the signal.
#[test]
fn an_interrupt_kills_and_leaves_the_old_output() {
    let folder = with_an_old_output();
    assert_eq!(interrupt(&folder, "", &["INT"]), Some(2));
    assert_untouched(&folder);
}

#[test]
fn under_nohup_a_hangup_is_ignored_and_no_draft_stays() {
    let folder = with_an_old_output();
    assert_eq!(interrupt(&folder, "nohup", &["HUP", "TERM"]), Some(15));
    assert_untouched(&folder);
}

#[test]
fn a_log_is_appended_to_and_a_dangling_link_survives() {
    let folder = Folder::new();
    let job = "sample weather.csv -n 2 --seed 1 --quiet";
    let expected = folder.run(job).0;
    for stream in ["/proc/self/fd/1", "/dev/stdout", "/dev/fd/1"] {
        folder.write("log", "old\n");
        expect(
            0,
            folder
                .command("sh", "-c")
                .args([&format!("\"$0\" {job} -o {stream} >> log"), &*LSBS])
                .output()
                .unwrap(),
        );
        assert_eq!(folder.read("log"), format!("old\n{expected}"));
    }
    std::os::unix::fs::symlink("target.csv", folder.path("link.csv")).unwrap();
    folder.run(&format!("{job} -o link.csv"));
    assert!(folder.path("link.csv").is_symlink() && folder.read("target.csv") == expected);
}

#[test]
fn a_flag_without_effect_says_so() {
    for model in ["", QUICK] {
        assert!(
            Folder::new()
                .run(&format!("sample weather.csv -n 1 --given rain=0 --noisy-given {model}"))
                .1
                .contains("given cells")
        );
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::new();
    let mut command = folder.command(&LSBS, ENDLESS);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
    assert_eq!(expect(0, child.wait_with_output().unwrap()).1, "");
}

#[test]
fn without_a_driver_auto_is_silent_and_gpu_refuses() {
    let folder = Folder::new();
    let run = |flags: &str| {
        let mut command =
            folder.command(&LSBS, &format!("sample weather.csv --seed 1 {QUICK} {flags}"));
        command
            .env("WGPU_BACKEND", "vulkan")
            .env("VK_ICD_FILENAMES", "none")
            .env("VK_DRIVER_FILES", "none");
        command.output().unwrap()
    };
    // One row of a job so large that `auto` looks for a GPU.
    assert_eq!(expect(0, run("-n 100000000 --shard 0/100000000")).1, "");
    assert!(expect(1, run("-n 1 --backend gpu")).1.contains("cpu"));
}

#[test]
fn a_finished_output_is_kept_if_its_place_is_taken() {
    let folder = Folder::new();
    assert!(folder.command("mkfifo", "pipe.csv").status().unwrap().success());
    let mut command = folder.command(&LSBS, &format!("sample pipe.csv -n 5 {QUICK} -o out.csv"));
    let child = command.stderr(Stdio::piped()).spawn().unwrap();
    // The pipe opens once the command has opened its output.
    let mut pipe = std::fs::File::options().write(true).open(folder.path("pipe.csv")).unwrap();
    std::fs::create_dir(folder.path("out.csv")).unwrap();
    std::io::Write::write_all(&mut pipe, crate::WEATHER.as_bytes()).unwrap();
    drop(pipe);
    let (_, errors) = expect(1, child.wait_with_output().unwrap());
    let kept = errors.trim_end().rsplit_once("it is kept as ").unwrap().1;
    assert_eq!(std::fs::read_to_string(kept).unwrap().lines().count(), 6);
}
