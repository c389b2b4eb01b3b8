//! `swathmend status`.

pub mod table;

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use super::console;
use super::options::Remote;
use crate::cluster::advice;
use crate::cluster::launch::{self, Reach};
use crate::cluster::service::{Client, Target};
use crate::cube::{Error, ErrorKind, Result};
use crate::job::control::status::{STATUS_VERSION, Status};

const REFRESH: Duration = Duration::from_secs(1);
/// A campaign's refresh also asks the site's queue, which everyone shares.
const CAMPAIGN_REFRESH: Duration = Duration::from_secs(5);
/// Moves the cursor home and clears the screen.
const CLEAR: &str = "\x1b[H\x1b[J";

/// Show a coordinator's jobs and workers
#[derive(clap::Args)]
pub struct Args {
    /// Print every figure as JSON; with --watch, a line each time
    #[arg(long)]
    json: bool,
    /// Keep showing it, until Ctrl-C or the campaign's end
    #[arg(long)]
    watch: bool,
    #[command(flatten)]
    remote: Remote,
}

enum Reply {
    Live(Status),
    Final(Status),
    /// No coordinator runs now, for this reason.
    Waiting(String),
    Stopped(String),
}

pub fn run(args: Args) -> Result<()> {
    if args.watch {
        return watch(&args);
    }
    match query(&args.remote)? {
        Reply::Live(status) | Reply::Final(status) if args.json => console::print_json(&status),
        Reply::Live(status) | Reply::Final(status) => console::print(table::status(&status, None)),
        Reply::Waiting(why) if args.json => console::print(waiting_json(&why)),
        Reply::Waiting(why) => console::print(why),
        Reply::Stopped(why) => Err(Error::failed(why)),
    }
}

fn watch(args: &Args) -> Result<()> {
    let redraws = io::stdout().is_terminal() && !args.json;
    loop {
        let reply = match query(&args.remote) {
            Err(error) if error.kind() == ErrorKind::Failed => Reply::Waiting(error.to_string()),
            reply => reply?,
        };
        let text = match &reply {
            Reply::Live(status) | Reply::Final(status) if args.json => {
                serde_json::to_string(status).map_err(Error::failed)?
            }
            Reply::Live(status) => table::status(status, redraws.then(terminal_rows).flatten()),
            Reply::Final(status) => table::status(status, None),
            Reply::Waiting(why) if args.json => waiting_json(why),
            Reply::Waiting(why) => why.clone(),
            Reply::Stopped(why) => return Err(Error::failed(why)),
        };
        let gap = if args.json || redraws { "" } else { "\n" };
        let shown = writeln!(io::stdout(), "{}{text}{gap}", if redraws { CLEAR } else { "" });
        if shown.is_err() || matches!(reply, Reply::Final(_)) {
            return Ok(());
        }
        std::thread::sleep(if args.remote.campaign.is_some() { CAMPAIGN_REFRESH } else { REFRESH });
    }
}

fn query(remote: &Remote) -> Result<Reply> {
    let live = |mut status: Status| {
        advice::complete_status(&mut status, |text| remote.complete_advice(text));
        Reply::Live(status)
    };
    let ask = |target| Client::new(target)?.status(&[]).map(live);
    match remote.campaign.as_deref().map(launch::reach).transpose()? {
        None => ask(remote.target()?),
        Some(Reach::Direct(campaign)) => ask(Target::Campaign(campaign)),
        Some(Reach::Relayed(relay)) => from_json(relay.status()?).map(live),
        Some(Reach::Ended(status)) => from_json(status).map(Reply::Final),
        Some(Reach::Absent(why)) => Ok(Reply::Waiting(why)),
        Some(Reach::Stopped(why)) => Ok(Reply::Stopped(why)),
    }
}

pub fn from_json(status: serde_json::Value) -> Result<Status> {
    serde_json::from_value(status)
        .map_err(|cause| Error::refused(format!("cannot read the campaign's status: {cause}")))
}

fn waiting_json(why: &str) -> String {
    serde_json::json!({"version": STATUS_VERSION, "waiting": why, "jobs": [], "workers": []})
        .to_string()
}

fn terminal_rows() -> Option<usize> {
    let mut size = libc::winsize { ws_row: 0, ws_col: 0, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: the request writes one `winsize`, and is given one.
    unsafe { libc::ioctl(libc::STDOUT_FILENO, libc::TIOCGWINSZ, &raw mut size) };
    (size.ws_row > 0).then_some(size.ws_row.into())
}
