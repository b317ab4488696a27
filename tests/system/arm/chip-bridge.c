/* Stands in for the kernel's i2c-dev and spidev drivers: creates a character device through CUSE
 * and carries its transfers to the emulated chips of `packsim --serve-chips`.
 *
 *   chip-bridge device SOCKET NAME MAJOR MINOR   serve /dev/NAME, one transfer at a time
 *   chip-bridge can SOCKET INTERFACE             send the emulated devices' CAN frames there
 *   chip-bridge ask SOCKET LINE                  send packsim one line and print its reply
 */
#define _GNU_SOURCE
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/can.h>
#include <linux/fuse.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <linux/spi/spidev.h>
#include <net/if.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>

/* spidev's default limit on one message; applied to I2C as well. */
#define MAX_BYTES 4096
#define MAX_SPI_TRANSFERS 64
#define CAN_POLL_US 20000

static const char *socket_path, *device_name;
static FILE *packsim;
static pid_t caller;
static char request[2 * MAX_BYTES + 1024];

/* Returns packsim's reply, or NULL if it is not there. The next call connects again. */
static const char *ask(const char *line)
{
    static char *reply;
    static size_t capacity;
    if (!packsim) {
        struct sockaddr_un address = {.sun_family = AF_UNIX};
        snprintf(address.sun_path, sizeof address.sun_path, "%s", socket_path);
        int fd = socket(AF_UNIX, SOCK_STREAM, 0);
        if (connect(fd, (struct sockaddr *)&address, sizeof address) < 0) {
            close(fd);
            return NULL;
        }
        packsim = fdopen(fd, "r");
    }
    struct iovec parts[] = {{(void *)line, strlen(line)}, {"\n", 1}};
    if (writev(fileno(packsim), parts, 2) > 0 && getline(&reply, &capacity, packsim) > 0)
        return reply;
    fclose(packsim);
    packsim = NULL;
    return NULL;
}

/* Sends `request` and decodes the `count` bytes of its reply. Returns 0 or -errno. */
static int exchange(uint8_t *bytes, size_t count)
{
    const char *reply = ask(request);
    if (!reply)
        return -EIO;
    if (strncmp(reply, "err ", 4) == 0 && atoi(reply + 4) > 0)
        return -atoi(reply + 4);
    if (strncmp(reply, "ok", 2) != 0 || (count && strspn(reply + 3, "0123456789abcdefABCDEF") != 2 * count))
        errx(1, "'%s' was answered with %s", request, reply);
    for (size_t i = 0; i < count; i++)
        bytes[i] = strtoul((char[]){reply[3 + 2 * i], reply[4 + 2 * i], 0}, NULL, 16);
    return 0;
}

static char *append_hex(char *end, const uint8_t *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        end += sprintf(end, "%02x", bytes[i]);
    return end;
}

/* The ioctls hold pointers to pointers, so the caller's memory is reached directly, as a driver would. */
static bool copy_in(void *to, uintptr_t from, size_t size)
{
    struct iovec local = {to, size}, remote = {(void *)from, size};
    return !size || process_vm_readv(caller, &local, 1, &remote, 1, 0) == (ssize_t)size;
}

static bool copy_out(uintptr_t to, const void *from, size_t size)
{
    struct iovec local = {(void *)from, size}, remote = {(void *)to, size};
    return !size || process_vm_writev(caller, &local, 1, &remote, 1, 0) == (ssize_t)size;
}

static int i2c_transfer(uintptr_t argument)
{
    struct i2c_rdwr_ioctl_data transfer;
    struct i2c_msg messages[I2C_RDWR_IOCTL_MAX_MSGS];
    uint8_t bytes[MAX_BYTES];
    if (!copy_in(&transfer, argument, sizeof transfer))
        return -EFAULT;
    if (transfer.nmsgs == 0 || transfer.nmsgs > I2C_RDWR_IOCTL_MAX_MSGS)
        return -EINVAL;
    if (!copy_in(messages, (uintptr_t)transfer.msgs, transfer.nmsgs * sizeof *messages))
        return -EFAULT;

    size_t total = 0, to_read = 0;
    char *end = request + sprintf(request, "i2c /dev/%s %02x", device_name, messages[0].addr);
    for (struct i2c_msg *message = messages; message < messages + transfer.nmsgs; message++) {
        if (message->addr != messages[0].addr || (message->flags & ~I2C_M_RD))
            return -EOPNOTSUPP;
        if ((total += message->len) > MAX_BYTES)
            return -EINVAL;
        if (message->flags & I2C_M_RD) {
            end += sprintf(end, " r%u", message->len);
            to_read += message->len;
        } else if (copy_in(bytes, (uintptr_t)message->buf, message->len)) {
            end = append_hex(stpcpy(end, " w"), bytes, message->len);
        } else {
            return -EFAULT;
        }
    }
    int error = exchange(bytes, to_read);
    if (error)
        return error;
    const uint8_t *next = bytes;
    for (struct i2c_msg *message = messages; message < messages + transfer.nmsgs; message++) {
        if (!(message->flags & I2C_M_RD))
            continue;
        if (!copy_out((uintptr_t)message->buf, next, message->len))
            return -EFAULT;
        next += message->len;
    }
    return transfer.nmsgs;
}

static int i2c_ioctl(unsigned command, uintptr_t argument)
{
    switch (command) {
    case I2C_RDWR:
        return i2c_transfer(argument);
    case I2C_FUNCS:
        return copy_out(argument, &(unsigned long){I2C_FUNC_I2C}, sizeof(unsigned long)) ? 0 : -EFAULT;
    case I2C_SLAVE:
    case I2C_SLAVE_FORCE:
        return argument > 0x7f ? -EINVAL : 0;
    case I2C_PEC:
    case I2C_RETRIES:
    case I2C_TIMEOUT:
        return 0;
    default:
        return -ENOTTY;
    }
}

/* Clocks the transfers from `first` to `last` under one chip select. Returns the bytes or -errno. */
static int spi_select(const struct spi_ioc_transfer *first, const struct spi_ioc_transfer *last)
{
    uint8_t bytes[MAX_BYTES] = {0};
    size_t total = 0;
    for (const struct spi_ioc_transfer *part = first; part <= last; total += part++->len) {
        if (part->len > MAX_BYTES - total)
            return -EMSGSIZE;
        if (part->tx_buf && !copy_in(bytes + total, part->tx_buf, part->len))
            return -EFAULT;
    }
    append_hex(request + sprintf(request, "spi /dev/%s ", device_name), bytes, total);
    int error = exchange(bytes, total);
    if (error)
        return error;
    total = 0;
    for (const struct spi_ioc_transfer *part = first; part <= last; total += part++->len) {
        if (part->rx_buf && !copy_out(part->rx_buf, bytes + total, part->len))
            return -EFAULT;
        if (part->delay_usecs)
            usleep(part->delay_usecs);
    }
    return total;
}

static int spi_message(size_t size, uintptr_t argument)
{
    struct spi_ioc_transfer parts[MAX_SPI_TRANSFERS];
    if (size % sizeof *parts || size > sizeof parts)
        return -EINVAL;
    if (!copy_in(parts, argument, size))
        return -EFAULT;
    int total = 0;
    for (size_t count = size / sizeof *parts, first = 0, last = 0; last < count; last++) {
        if (!parts[last].cs_change && last + 1 < count)
            continue;
        int result = spi_select(parts + first, parts + last);
        if (result < 0)
            return result;
        total += result;
        first = last + 1;
    }
    return total;
}

static int spi_ioctl(unsigned command, uintptr_t argument)
{
    static uint32_t settings[_IOC_NR(SPI_IOC_WR_MODE32) + 1];
    unsigned number = _IOC_NR(command), size = _IOC_SIZE(command);
    if (_IOC_TYPE(command) != SPI_IOC_MAGIC || number > _IOC_NR(SPI_IOC_WR_MODE32))
        return -ENOTTY;
    if (number == 0)
        return spi_message(size, argument);
    if (size > sizeof *settings)
        return -ENOTTY;
    bool is_mode = number == _IOC_NR(SPI_IOC_WR_MODE) || number == _IOC_NR(SPI_IOC_WR_MODE32);
    uint32_t value = 0, *setting = &settings[is_mode ? _IOC_NR(SPI_IOC_WR_MODE) : number];
    if (_IOC_DIR(command) == _IOC_READ)
        return copy_out(argument, setting, size) ? 0 : -EFAULT;
    if (!copy_in(&value, argument, size))
        return -EFAULT;
    /* Like the i.MX controllers, this one cannot send the low bit first. */
    if (is_mode ? value & SPI_LSB_FIRST : command == SPI_IOC_WR_LSB_FIRST && value)
        return -EINVAL;
    *setting = value;
    return 0;
}

static void reply(int cuse, const struct fuse_in_header *to, int error, const void *body, size_t size)
{
    struct fuse_out_header header = {.len = sizeof header + size, .error = error, .unique = to->unique};
    /* ENOENT means that the caller has gone. */
    if (writev(cuse, (struct iovec[]){{&header, sizeof header}, {(void *)body, size}}, 2) < 0 && errno != ENOENT)
        err(1, "reply to CUSE");
}

static void create_device(int cuse, const struct fuse_in_header *header, unsigned major, unsigned minor)
{
    struct {
        struct cuse_init_out init;
        char info[64];
    } body = {.init = {.major = FUSE_KERNEL_VERSION,
                       .minor = FUSE_KERNEL_MINOR_VERSION,
                       .flags = CUSE_UNRESTRICTED_IOCTL,
                       .max_read = MAX_BYTES,
                       .max_write = MAX_BYTES,
                       .dev_major = major,
                       .dev_minor = minor}};
    snprintf(body.info, sizeof body.info, "DEVNAME=%s", device_name);
    reply(cuse, header, 0, &body, sizeof body.init + strlen(body.info) + 1);
}

static _Noreturn void serve(unsigned major, unsigned minor)
{
    static uint64_t buffer[FUSE_MIN_READ_BUFFER];
    const struct fuse_in_header *header = (void *)buffer;
    const struct fuse_ioctl_in *call = (void *)(header + 1);
    bool is_spi = strncmp(device_name, "spidev", 6) == 0;
    int cuse = open("/dev/cuse", O_RDWR);
    if (cuse < 0)
        err(1, "/dev/cuse");
    while (read(cuse, buffer, sizeof buffer) > 0) {
        caller = header->pid;
        switch (header->opcode) {
        case CUSE_INIT:
            create_device(cuse, header, major, minor);
            break;
        case FUSE_OPEN:
            reply(cuse, header, 0, &(struct fuse_open_out){0}, sizeof(struct fuse_open_out));
            break;
        case FUSE_IOCTL: {
            struct fuse_ioctl_out out = {.result = (is_spi ? spi_ioctl : i2c_ioctl)(call->cmd, call->arg)};
            reply(cuse, header, 0, &out, sizeof out);
            break;
        }
        case FUSE_RELEASE:
            reply(cuse, header, 0, NULL, 0);
            break;
        case FUSE_INTERRUPT: /* A transfer under way is finished, as on a real bus. */
            break;
        default:
            warnx("/dev/%s: CUSE operation %u is not emulated", device_name, header->opcode);
            reply(cuse, header, -EOPNOTSUPP, NULL, 0);
        }
    }
    err(1, "read from CUSE");
}

/* Decodes the " ID#DATA" at `text`. Returns its end, or NULL if there is none. */
static const char *parse_frame(const char *text, struct can_frame *frame)
{
    char *end;
    *frame = (struct can_frame){.can_id = strtoul(text, &end, 16)};
    if (*end != '#')
        return NULL;
    if (end - text > 4)
        frame->can_id |= CAN_EFF_FLAG;
    for (end++; strspn(end, "0123456789abcdef") >= 2 && frame->can_dlc < CAN_MAX_DLEN; end += 2)
        frame->data[frame->can_dlc++] = strtoul((char[]){end[0], end[1], 0}, NULL, 16);
    return end;
}

static void send_frames(const char *interface)
{
    struct sockaddr_can address = {.can_family = AF_CAN, .can_ifindex = if_nametoindex(interface)};
    int fd = socket(PF_CAN, SOCK_RAW, CAN_RAW);
    if (!address.can_ifindex || fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof address) < 0)
        err(1, "%s", interface);
    for (;; usleep(CAN_POLL_US)) {
        const char *next = ask("frames");
        if (!next || strncmp(next, "ok", 2) != 0)
            continue;
        struct can_frame frame;
        for (next += 2; (next = parse_frame(next, &frame));)
            if (write(fd, &frame, sizeof frame) < 0)
                warn("%s", interface);
    }
}

int main(int argc, char **argv)
{
    signal(SIGPIPE, SIG_IGN);
    if (argc == 6 && strcmp(argv[1], "device") == 0) {
        socket_path = argv[2];
        device_name = argv[3];
        serve(atoi(argv[4]), atoi(argv[5]));
    }
    if (argc == 4 && strcmp(argv[1], "can") == 0) {
        socket_path = argv[2];
        send_frames(argv[3]);
    }
    if (argc != 4 || strcmp(argv[1], "ask") != 0)
        errx(2, "usage: device SOCKET NAME MAJOR MINOR, can SOCKET INTERFACE, or ask SOCKET LINE");
    socket_path = argv[2];
    const char *answer = ask(argv[3]);
    if (!answer)
        errx(1, "no answer on %s", socket_path);
    fputs(answer, stdout);
    return 0;
}
