//! Whom a connection trusts: the authorities in its `ca-file`, or else the system's.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::settings::Url;
use super::{ConfigFile, Setting};
use crate::fault::Fault;

type Certificates = Vec<CertificateDer<'static>>;

#[expect(deprecated, reason = "the other provider adds post-quantum key exchange, and minutes of C to the build")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn certificates(file: &ConfigFile, setting: &Setting) -> Result<Certificates, Fault> {
    let read: Result<Certificates, _> = CertificateDer::pem_slice_iter(&file.read(setting)?).collect();
    let found = read.ok().filter(|all| !all.is_empty());
    found.ok_or_else(|| file.fault(setting, "this file must hold certificates in PEM"))
}

/// The authorities for `url`. There are none if it has no TLS.
pub(super) fn roots(file: &ConfigFile, url: &Url, ca_file: Option<&Setting>) -> Result<Certificates, Fault> {
    match ca_file {
        Some(setting) if !url.is_secure => Err(file.fault(setting, "this is for TLS, and the URL's scheme has none")),
        Some(setting) => certificates(file, setting),
        None if url.is_secure => Ok(rustls_native_certs::load_native_certs().certs),
        None => Ok(Vec::new()),
    }
}

pub(super) fn for_http(roots: &[CertificateDer<'static>]) -> TlsConfig {
    let roots: Vec<_> = roots.iter().map(|root| Certificate::from_der(root).to_owned()).collect();
    let builder = TlsConfig::builder().root_certs(RootCerts::new_with_certs(&roots));
    builder.unversioned_rustls_crypto_provider(provider()).build()
}

/// `identity` names the files of a client's certificate and of its key.
pub(super) fn for_client(
    file: &ConfigFile,
    roots: Certificates,
    identity: Option<(&Setting, &Setting)>,
) -> Result<Arc<ClientConfig>, Fault> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(roots);
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    let builder = builder.expect("the provider has the usual versions").with_root_certificates(store);
    let Some((cert_file, key_file)) = identity else { return Ok(Arc::new(builder.with_no_client_auth())) };
    let key = PrivateKeyDer::from_pem_slice(file.secret(key_file)?.as_bytes())
        .map_err(|_| file.fault(key_file, "this file must hold a private key in PEM, with no password"))?;
    let config = builder.with_client_auth_cert(certificates(file, cert_file)?, key);
    Ok(Arc::new(config.map_err(|cause| file.fault(key_file, format!("this key can't be used: {cause}")))?))
}
