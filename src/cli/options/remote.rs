//! The options that say which coordinator a command speaks to.

use std::env;
use std::path::PathBuf;

use crate::cli::console;
use crate::cluster::advice::with_flags;
use crate::cluster::campaign::Campaign;
use crate::cluster::launch::{self, Reach, quoted};
use crate::cluster::service::security::Token;
use crate::cluster::service::{Address, Client, Target};
use crate::cube::{Error, Result};
use crate::formats::Location;
use crate::job::stem;

#[derive(clap::Args)]
#[command(next_help_heading = "Coordinator")]
#[group(skip)]
pub struct Remote {
    /// The coordinator's address, as in http://127.0.0.1:7420 [default: $SWATHMEND_COORDINATOR]
    #[arg(long, value_name = "URL")]
    coordinator: Option<String>,
    /// The folder of a campaign that `submit --slurm` or `--kubernetes` started
    #[arg(long, value_name = "DIR", conflicts_with_all = ["coordinator", "Credentials"])]
    pub campaign: Option<PathBuf>,
    #[command(flatten)]
    credentials: Credentials,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Coordinator")]
pub struct Credentials {
    /// A file with the coordinator's token [default: $SWATHMEND_TOKEN, or $SWATHMEND_TOKEN_FILE]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The authority that signed the coordinator's certificate, in PEM [default: $SWATHMEND_TLS_CA]
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// The name in that certificate [default: the address's host]
    #[arg(long, value_name = "NAME")]
    tls_name: Option<String>,
    /// Send the token to another machine without TLS
    #[arg(long)]
    insecure: bool,
}

impl Credentials {
    /// Makes the commands that a message advises reach the same coordinator.
    pub fn complete_advice(&self, url: Option<&str>, text: &str) -> String {
        let path =
            |path: &Option<PathBuf>| path.as_ref().map(|path| path.to_string_lossy().into_owned());
        let flags = [
            ("coordinator", url.map(String::from)),
            ("token-file", path(&self.token_file)),
            ("tls-ca", path(&self.tls_ca)),
            ("tls-name", self.tls_name.clone()),
        ];
        let flags = flags
            .into_iter()
            .filter_map(|(flag, value)| Some(format!(" --{flag} {}", quoted(&value?))));
        with_flags(
            text,
            &flags.chain(self.insecure.then(|| " --insecure".into())).collect::<String>(),
        )
    }

    /// The variables are read here and not by the parser, so that they clash with no other flag.
    pub fn target(&self, url: Option<&str>) -> Result<Target> {
        let url = url.map(String::from).or_else(|| env::var("SWATHMEND_COORDINATOR").ok());
        let url = url.ok_or_else(|| {
            Error::refused("name the coordinator, with --coordinator URL or SWATHMEND_COORDINATOR")
        })?;
        let usual = env::var_os("SWATHMEND_TLS_CA").filter(|_| !url.starts_with("http://"));
        Ok(Target::Standing(Address {
            url,
            token: Token::find(self.token_file.as_deref())?,
            authority: self.tls_ca.clone().or(usual.map(PathBuf::from)),
            tls_name: self.tls_name.clone(),
            insecure: self.insecure,
        }))
    }
}

impl Remote {
    pub fn target(&self) -> Result<Target> {
        match &self.campaign {
            Some(folder) => Campaign::open(folder).map(Target::Campaign),
            None => self.credentials.target(self.coordinator.as_deref()),
        }
    }

    /// Whether a flag or a variable names a coordinator.
    pub fn is_named(&self) -> bool {
        self.coordinator.is_some()
            || self.campaign.is_some()
            || env::var_os("SWATHMEND_COORDINATOR").is_some()
    }

    /// Makes the commands that a message advises reach the same coordinator.
    pub fn complete_advice(&self, text: &str) -> String {
        match &self.campaign {
            Some(folder) => {
                with_flags(text, &format!(" --campaign {}", quoted(&folder.to_string_lossy())))
            }
            None => self.credentials.complete_advice(self.coordinator.as_deref(), text),
        }
    }

    /// Gives a command by `call`, or as the command `words` inside the campaign's cluster, and prints
    /// the answer. `ended` answers for a campaign that is over, from its final status.
    pub fn command(
        &self,
        words: &[&str],
        call: impl Fn(Client) -> Result<String>,
        ended: impl FnOnce(serde_json::Value) -> Result<String>,
    ) -> Result<()> {
        let account = match self.campaign.as_deref().map(launch::reach).transpose()? {
            None => call(Client::new(self.target()?)?),
            Some(Reach::Direct(campaign)) => call(Client::new(Target::Campaign(campaign))?),
            Some(Reach::Relayed(relay)) => relay.run(words),
            Some(Reach::Ended(status)) => ended(status),
            Some(Reach::Absent(why) | Reach::Stopped(why)) => return Err(Error::failed(why)),
        };
        let account = account.map_err(|error| error.reworded(|text| self.complete_advice(text)))?;
        self.complete_advice(&account)
            .lines()
            .try_for_each(|line| console::print(console::printable(line)))
    }
}

/// For a command that has nothing to do once a campaign is over.
pub fn has_ended(_: serde_json::Value) -> Result<String> {
    Ok("the campaign has ended already".into())
}

/// The coordinator knows outputs by their absolute paths. A number or a name is its own stem.
pub fn as_listed(job: String) -> Result<String> {
    let output: Location = job.parse()?;
    Ok(if stem(&output) == job { job } else { output.absolute()?.to_string() })
}
