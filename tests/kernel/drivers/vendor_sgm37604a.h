/* SPDX-License-Identifier: GPL-2.0 */
#define ENABLE_PROPERTY "vendor,platform-bklight-en-gpio"
