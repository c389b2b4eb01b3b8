//! `swathmend worker`.

use super::options::{BatchOption, DeviceOption, Remote};
use super::signals::{exit_now, stop_on_signal};
use crate::cluster::service::Target;
use crate::cluster::service::worker::{self, Departure, WorkerSettings};
use crate::cube::{Error, ErrorKind, Result};
use crate::job::control::scheduler::blends_for;
use crate::job::control::{SLOTS_PER_GPU, SlotRequest, host_name};
use crate::solver::{DeviceChoice, Nvidia};
use crate::threads::cores;

/// Do a coordinator's tasks until stopped or drained. Waits for a coordinator that is away
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    device: DeviceOption,
    /// How many tiles or batches each device works on at once [default: one a core, three a GPU]
    #[arg(long, value_name = "N")]
    slots: Option<u16>,
    #[command(flatten)]
    batch: BatchOption,
    /// Also survey, split and blend, for which this machine must reach inputs and outputs
    #[arg(long)]
    io: bool,
    /// What to call this worker [default: HOST-PID]
    #[arg(long, value_name = "NAME")]
    name: Option<String>,
    #[command(flatten)]
    remote: Remote,
}

pub fn run(args: Args) -> Result<()> {
    let target = args.remote.target()?;
    let devices = args.device.choice.resolve()?;
    if args.slots == Some(0) && !args.io {
        return Err(Error::refused("--slots is 0; expected more, or --io"));
    }
    let auto = args.device.choice == DeviceChoice::Auto;
    let slots = args.slots.map(usize::from);
    let cpu_slots = slots.unwrap_or_else(cores);
    let gpu_slots = slots.unwrap_or(SLOTS_PER_GPU);
    let request =
        SlotRequest { devices: &devices, auto, cpu_slots, gpu_slots, batch: args.batch.size() };
    let devices = request.open(&Nvidia);
    let chosen = if auto { "--device auto chose" } else { "using" };
    for slots in &devices {
        tracing::info!("{chosen} {}; slots: {}", slots.device, slots.group().count);
    }
    let name = args.name.unwrap_or_else(|| format!("{}-{}", host_name(), std::process::id()));
    let in_campaign = matches!(target, Target::Campaign(_));
    let io_slots = if args.io { blends_for(cores()) } else { 0 };
    let settings = WorkerSettings { target, name, devices, io_slots };
    exit_now(match worker::serve(settings, Nvidia, &*stop_on_signal()?)? {
        // Its launcher would take success for the end of the work, and not start it again.
        Departure::Stopped if in_campaign => {
            Err(Error::new(ErrorKind::Interrupted, "stopped before the campaign's end"))
        }
        _ => Ok(()),
    })
}
