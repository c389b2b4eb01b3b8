//! The token and the certificates that are made for one campaign.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::cube::{Error, Result};

/// The name in the coordinator's certificate, which is made before its node is known.
pub const TLS_NAME: &str = "swathmend-coordinator";
pub const TOKEN: &str = "token";
pub const AUTHORITY: &str = "ca.crt";
pub const CERTIFICATE: &str = "tls.crt";
pub const KEY: &str = "tls.key";

/// Each file's name and text. The authority's key is dropped, so it can vouch for nothing else.
pub fn generate() -> Result<[(&'static str, String); 4]> {
    let files = || -> Result<_, rcgen::Error> {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        authority.distinguished_name.push(DnType::CommonName, "Swathmend campaign");
        let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate()?)?;
        // `localhost` is the name under which a tunnel reaches the dashboard.
        let mut server = CertificateParams::new([TLS_NAME.into(), "localhost".into()])?;
        server.distinguished_name.push(DnType::CommonName, TLS_NAME);
        let key = KeyPair::generate()?;
        Ok([
            (TOKEN, format!("{:032x}{:032x}", rand::random::<u128>(), rand::random::<u128>())),
            (AUTHORITY, authority.pem()),
            (CERTIFICATE, server.signed_by(&key, &authority)?.pem()),
            (KEY, key.serialize_pem()),
        ])
    };
    files().map_err(|cause| Error::failed(format!("cannot make a certificate: {cause}")))
}
