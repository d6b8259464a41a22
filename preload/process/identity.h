/* Namespaces and credentials. */
#ifndef USERSWAP_PRELOAD_PROCESS_IDENTITY_H
#define USERSWAP_PRELOAD_PROCESS_IDENTITY_H

/* Before a change of credentials or namespaces; service_resume follows it. */
void identity_before_change(void);

#endif
