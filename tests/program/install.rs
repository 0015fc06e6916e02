use std::process::Command;

use crate::desk::*;

#[test]
#[ignore = "builds the program twice, which takes minutes; needs git and the commit to be whole"]
fn installed_from_a_package_or_from_git_it_works_away_from_the_checkout() {
    let (desk, build) = (Desk::new(), std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("install"));
    let cargo = |words: &[&str]| tool(Command::new(env!("CARGO")).args(words).env("CARGO_TARGET_DIR", &build));
    cargo(&["package", "--locked", "--no-verify", "--allow-dirty"]);
    let name = concat!("zerospan-", env!("CARGO_PKG_VERSION"));
    tool(Command::new("tar").arg("-xf").arg(build.join(format!("package/{name}.crate"))).current_dir(desk.path("")));
    let (unpacked, repository, root) =
        (desk.path(name), format!("file://{}", env!("CARGO_MANIFEST_DIR")), desk.path("installed"));
    for source in [["--path", unpacked.to_str().unwrap()], ["--git", &repository]] {
        cargo(
            &[&["install", "--locked", "--debug", "--force", "--root", root.to_str().unwrap()], &source[..]].concat(),
        );
        let _ = std::fs::remove_dir_all(&unpacked);
        assert!(tool(Command::new(root.join("bin/zerospan")).arg("demo").current_dir(desk.path(""))).contains("PASS"));
    }
}
