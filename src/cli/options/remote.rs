//! The options that say which coordinator a command speaks to.

use std::env;
use std::path::PathBuf;

use crate::cluster::campaign::Campaign;
use crate::cluster::launch::{self, Reach};
use crate::cluster::service::security::Token;
use crate::cluster::service::{Address, Client, Target};
use crate::cube::{Error, Result};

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

    /// Gives a command by `call`, or as the command `words` inside the campaign's cluster.
    pub fn command(
        &self,
        words: &[&str],
        call: impl Fn(Client) -> Result<String>,
    ) -> Result<String> {
        match self.campaign.as_deref().map(launch::reach).transpose()? {
            None => call(Client::new(self.target()?)?),
            Some(Reach::Direct(campaign)) => call(Client::new(Target::Campaign(campaign))?),
            Some(Reach::Relayed(relay)) => Ok(relay.run(words)?.trim_end().into()),
            Some(Reach::Ended(_)) => Ok("the campaign has ended already".into()),
            Some(Reach::Absent(why) | Reach::Stopped(why)) => Err(Error::failed(why)),
        }
    }
}
