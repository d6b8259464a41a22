#include "policy/queue.h"

void queue_forget(struct policy *policy, page_t page)
{
    /* An unknown page's node is not written to, so that it need never be backed by memory. */
    if (queue_node(policy, page)->queue == 0)
        return;
    queue_unlink(policy, page);
    *queue_node(policy, page) = (struct policy_node){0};
}

page_t queue_take(struct policy *policy, enum queue_id id)
{
    const page_t page = queue_front(policy, id);
    if (page != NO_PAGE)
        queue_forget(policy, page);
    return page;
}

void queue_note_reference(struct policy *policy, page_t page)
{
    struct policy_node *node = queue_node(policy, page);
    if (node->queue != 0 && node->references < UINT8_MAX)
        node->references++;
}

void queue_admit_referenced(struct policy *policy, page_t page)
{
    queue_to_rear(policy, QUEUE_ACTIVE, page);
    queue_node(policy, page)->references = 1;
}

unsigned queue_harvest(struct policy *policy, page_t page)
{
    struct policy_node *node = queue_node(policy, page);
    const unsigned references = node->references;
    if (references) {
        node->references = 0;
        queue_watch(policy, page);
    }
    return references;
}

void policy_init(struct policy *policy, const struct policy_class *class,
                 const struct node_directory *nodes, struct policy_host host, uint32_t capacity)
{
    *policy = (struct policy){.class = class, .nodes = nodes, .host = host, .capacity = capacity};
}

uint32_t policy_resident(const struct policy *policy)
{
    uint32_t pages = 0;
    for (enum queue_id id = 0; id < QUEUE_GHOST; id++)
        pages += queue_length(policy, id);
    return pages;
}

page_t policy_drain(struct policy *policy)
{
    while (queue_length(policy, QUEUE_GHOST))
        queue_take(policy, QUEUE_GHOST);
    for (enum queue_id id = 0; id < QUEUE_GHOST; id++) {
        if (queue_length(policy, id))
            return queue_take(policy, id);
    }
    return NO_PAGE;
}
